import type { Mapping } from '../memory/bus.js';
import { EXIT_BASE, UART_BASE } from './addresses.js';
import type { BoardContext, Line } from './device.js';
import { exitRegister } from './exit-register.js';
import { mapBytes } from './registers.js';
import { Uart, UART_LENGTH } from './uart/uart.js';

/** The two devices that both machines have and a real card lacks. */
export function commonDevices(
  context: BoardContext,
  uartInterrupt: Line,
): { uart: Uart; mappings: Mapping[] } {
  const uart = new Uart(context.clock, context.console, uartInterrupt);
  return {
    uart,
    mappings: [
      mapBytes(UART_BASE, UART_LENGTH, uart),
      { base: EXIT_BASE, length: 8, registers: exitRegister(context) },
    ],
  };
}
