/* Echoes the console from the UART's receive interrupt, and sleeps in between. Ctrl-C shows as ^C; Ctrl-D exits. */
#include "kernel.h"
#include "uart.h"

enum { CONTROL_C = 3, CONTROL_D = 4 };

static volatile bool ended;
static unsigned received;

static void echo(char c) {
  if (c == CONTROL_C) print("^C");
  else if (c == '\r') print("\r\n");
  else console.put(c);
  received++;
}

/* The interrupt is an edge, and comes again only after the receiver has been empty. */
static void on_receive(struct frame *frame) {
  (void)frame;
  while (!ended && UART[UART_LINE_STATUS] & UART_HAS_DATA) {
    char c = UART[UART_DATA];
    if (c == CONTROL_D) ended = true;
    else echo(c);
  }
  end_of_interrupt();
}

int kernel_main(void) {
  set_handler(FIRST_FREE_VECTOR, on_receive);
  route_interrupt(UART_PIN, FIRST_FREE_VECTOR);
  UART[UART_FIFO_CONTROL] = UART_FIFO_ON;
  UART[UART_INTERRUPT_ENABLE] = UART_INTERRUPT_ON_RECEIVE;

  print("echo: ready, Ctrl-D exits\n");
  while (!ended) wait_for_interrupt();
  print("\necho: %u bytes\n", received);
  return 0;
}
