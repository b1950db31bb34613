# Builds every kernel with a stock gcc and GNU ld. NAME.c, linked with runtime/, becomes NAME.elf.
KNC_VM ?= knc-vm
OBJ ?= objects

CC = gcc
CFLAGS := -B"$(shell $(KNC_VM) as --print-gcc-dir)" -Wa,--rewrite-x87 -Iruntime -O2 -g -Wall -Wextra -Werror \
  -ffreestanding -fno-pie -fno-stack-protector -fcf-protection=none -mno-sse -mno-mmx -mno-red-zone \
  -fno-omit-frame-pointer -fno-optimize-sibling-calls -fno-asynchronous-unwind-tables \
  -ffunction-sections -fdata-sections -ffile-prefix-map=$(CURDIR)=images -gno-record-gcc-switches
# The build ID is a digest of the sources, which tells whether a built kernel is up to date.
LDFLAGS = -T runtime/link.ld -n --gc-sections --no-warn-rwx-segments -z noexecstack \
  --compress-debug-sections=zlib --build-id=0x$(shell cat $(1) $(SHARED) | sha1sum | cut -c1-40)

SHARED := Makefile $(sort $(wildcard runtime/*))
RUNTIME := $(patsubst %,$(OBJ)/%.o,$(filter %.c %.S,$(SHARED)))
KERNELS := $(patsubst %.c,%.elf,$(filter-out bzimage.c,$(wildcard *.c broken/*.c)))
WITH_DEBUG_INFO := hello race

all: $(KERNELS) bzImage

$(KERNELS): %.elf: $(OBJ)/%.c.o $(RUNTIME)
	$(LD) $(call LDFLAGS,$*.c) $(if $(filter $*,$(WITH_DEBUG_INFO)),,--strip-debug) $^ -o $@
	$(KNC_VM) as --mark-k1om $@
	@chmod -x $@

bzImage: $(OBJ)/bzimage.c.o $(RUNTIME)
	$(LD) $(call LDFLAGS,bzimage.c) --entry bzimage_entry --undefined bzimage_header $^ -o $(OBJ)/bzimage.elf
	objcopy -O binary $(OBJ)/bzimage.elf $@
	@chmod -x $@

$(OBJ)/%.o: % $(SHARED)
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) -c $< -o $@

.SUFFIXES:
.SECONDARY:
.DELETE_ON_ERROR:
.PHONY: all
