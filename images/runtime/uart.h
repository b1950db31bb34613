/* The 16550A that knc-vm adds to the card. */
#pragma once
#include <stdint.h>

#define UART ((volatile uint8_t *)0xfef00000)
#define UART_PIN 9

enum { UART_DATA, UART_INTERRUPT_ENABLE, UART_FIFO_CONTROL, UART_LINE_STATUS = 5 };
enum { UART_INTERRUPT_ON_RECEIVE = 0x01, UART_FIFO_ON = 0x01 };
enum { UART_HAS_DATA = 0x01, UART_CAN_SEND = 0x20 };
