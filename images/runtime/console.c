/* Formatted output and line input, by default through the UART. */
#include <stdarg.h>
#include "kernel.h"
#include "uart.h"

static void uart_put(char c) {
  while (!(UART[UART_LINE_STATUS] & UART_CAN_SEND)) relax();
  UART[UART_DATA] = c;
}

static char uart_get(void) {
  while (!(UART[UART_LINE_STATUS] & UART_HAS_DATA)) relax();
  return UART[UART_DATA];
}

struct console console = {uart_put, uart_get};

static void put_number(uint64_t magnitude, bool negative, unsigned base, int width, char padding) {
  char reversed[24];
  int length = 0;
  do reversed[length++] = "0123456789abcdef"[magnitude % base];
  while (magnitude /= base);
  if (negative && padding == '0') console.put('-'), width--;
  else if (negative) reversed[length++] = '-';
  for (; width > length; width--) console.put(padding);
  while (length) console.put(reversed[--length]);
}

/* Prints the conversion that follows a %, and returns its last character. */
static const char *convert(const char *format, va_list arguments) {
  char padding = *format == '0' ? '0' : ' ';
  int width = 0;
  while (*format >= '0' && *format <= '9') width = 10 * width + *format++ - '0';
  bool is_long = *format == 'l';
  format += is_long;

  if (*format == 'd') {
    int64_t value = is_long ? va_arg(arguments, long) : va_arg(arguments, int);
    put_number(value < 0 ? -(uint64_t)value : (uint64_t)value, value < 0, 10, width, padding);
  } else if (*format == 'u' || *format == 'x') {
    uint64_t value = is_long ? va_arg(arguments, unsigned long) : va_arg(arguments, unsigned);
    put_number(value, false, *format == 'x' ? 16 : 10, width, padding);
  } else if (*format == 's') {
    for (const char *text = va_arg(arguments, const char *); *text; text++) console.put(*text);
  } else {
    console.put(*format == 'c' ? va_arg(arguments, int) : *format);
  }
  return format;
}

void print(const char *format, ...) {
  static struct lock printing;
  va_list arguments;
  va_start(arguments, format);
  lock(&printing);
  for (; *format; format++) {
    if (*format == '%') format = convert(format + 1, arguments);
    else console.put(*format);
  }
  unlock(&printing);
  va_end(arguments);
}

void read_line(char *line, size_t size) {
  size_t length = 0;
  for (char c; (c = console.get()) != '\n' && c != '\r';)
    if (length + 1 < size) line[length++] = c;
  line[length] = '\0';
}
