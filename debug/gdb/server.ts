/** Serves one debugger at a time, on the loopback interface. */
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { InputError } from '../../vm/errors.js';
import type { Stop } from '../../vm/stop.js';
import type { Debugger } from '../history/debugger.js';
import { type Parting, Session } from './session.js';

export const LOOPBACK = '127.0.0.1';
/** Further debuggers wait for their turn. */
const MOST_CONNECTIONS = 8;
/** How long a debugger that has had the last word may take to hang up. */
const LINGER_MILLISECONDS = 1000;

export class GdbServer {
  private readonly server = createServer({ pauseOnConnect: true, noDelay: true }, (socket) =>
    this.accept(socket),
  );
  private readonly waiting: Socket[] = [];
  private onConnection: (() => void) | undefined;

  /** Port 0 is any that is free. Gives the port. */
  async listen(port: number): Promise<number> {
    this.server.maxConnections = MOST_CONNECTIONS;
    try {
      await once(this.server.listen(port, LOOPBACK), 'listening');
    } catch (problem) {
      const cause = (problem as Error).message.replace(/^listen E[A-Z]+: (.*) \S+$/, '$1');
      throw new InputError(`cannot listen for gdb on port ${port}: ${cause}`);
    }
    // Until it serves, it must not keep a process alive that has failed otherwise.
    this.server.unref();
    // A connection that cannot be accepted is the caller's loss.
    this.server.on('error', () => undefined);
    return (this.server.address() as AddressInfo).port;
  }

  /**
   * Until the run is over. The guest waits for the first debugger. The signal's reason, which is thrown, has the
   * status that gdb is told.
   */
  async serve(target: Debugger, signal: AbortSignal): Promise<Stop | 'killed'> {
    this.server.ref();
    for (let parting: Parting = 'stopped'; ;) {
      const stop = await this.awaitDebugger(parting === 'running' ? target : undefined, signal);
      if (stop) return stop;
      signal.throwIfAborted();
      const socket = this.waiting.shift() as Socket;
      const outcome = await converse(socket, target, signal);
      // Whoever only tried the port leaves the guest as it was.
      if (socket.bytesRead > 0) parting = outcome;
      if (parting !== 'running' && parting !== 'stopped') return parting;
    }
  }

  close(): void {
    this.server.close();
    for (const socket of this.waiting.splice(0)) socket.destroy();
  }

  private accept(socket: Socket): void {
    // 'close' follows.
    socket.on('error', () => undefined);
    this.waiting.push(socket);
    this.onConnection?.();
  }

  /** Meanwhile `running`, if given, runs. Gives its stop if that comes first. */
  private async awaitDebugger(running: Debugger | undefined, signal: AbortSignal): Promise<Stop | undefined> {
    if (this.waiting.length > 0 || signal.aborted) return undefined;
    const arrival = new AbortController();
    const wake = (this.onConnection = () => arrival.abort());
    signal.addEventListener('abort', wake);
    try {
      if (!running) return void (await once(arrival.signal, 'abort'));
      const halt = await running.move({}, arrival.signal);
      return halt.reason === 'ended' ? halt.stop : undefined;
    } finally {
      signal.removeEventListener('abort', wake);
    }
  }
}

async function converse(socket: Socket, target: Debugger, signal: AbortSignal): Promise<Parting> {
  // A debugger that does not read its answers gets no more questions through.
  const session = new Session(target, (text) => void (socket.write(text, 'latin1') || socket.pause()));
  const abort = (): void => {
    session.announceExit((signal.reason as { status: number }).status);
    session.hangUp();
  };
  signal.addEventListener('abort', abort);
  socket.on('data', (bytes) => session.receive(bytes.toString('latin1')));
  socket.on('drain', () => socket.resume()).on('close', () => session.hangUp());
  if (socket.destroyed) session.hangUp();
  socket.resume();
  try {
    return await session.parting;
  } finally {
    signal.removeEventListener('abort', abort);
    socket.end();
    setTimeout(() => socket.destroy(), LINGER_MILLISECONDS).unref();
  }
}
