#!/usr/bin/env bash
# Puts Debian's cloud kernel and a busybox initramfs into a directory, as vmlinuz and initrd.
# It needs apt's package lists and cpio, but no root, and installs nothing.
set -euo pipefail
mkdir -p "${1:?usage: debian-linux.sh DIRECTORY}"
target=$(realpath "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

kernel=$(apt-cache depends linux-image-cloud-amd64 | awk '/Depends: linux-image/ && !seen++ { print $2 }')
apt-get download -qq "$kernel" busybox-static 2> >(grep -v unsandboxed >&2)
for package in *.deb; do dpkg-deb --extract "$package" packages; done

mkdir -p root/{bin,dev,proc,sys,tmp}
cp "$(find packages -type f -path '*/bin/busybox')" root/bin/
cat > root/init <<'INIT'
#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t devtmpfs dev /dev
# Whatever follows "--" on the kernel's command line is run instead of a shell.
if [ $# -gt 0 ]; then sh -c "$*"; else setsid cttyhack sh; fi
poweroff -f
INIT
chmod +x root/init

# Fixed times and owners make the archive, and so the boot, the same on every host.
find root -exec touch -h -d @0 {} +
(cd root && find . | LC_ALL=C sort | cpio --quiet --create --format=newc --reproducible --owner=0:0) > initrd
mv initrd "$target/initrd"
mv packages/boot/vmlinuz-* "$target/vmlinuz"
