/** One conversation in gdb's remote protocol, all-stop. It knows nothing of sockets. */
import { apicIdOf } from '../../vm/config.js';
import type { Cpu } from '../../vm/cpu/cpu.js';
import { Access } from '../../vm/memory/access.js';
import type { Stop } from '../../vm/stop.js';
import type { Debugger, Halt, Move } from '../history/debugger.js';
import { formatBytes, parseAddress, parseBytes, parseNumber, Refusal } from './encoding.js';
import { monitor } from './monitor.js';
import { frame, type Message, PACKET_SIZE, PacketReader } from './packets.js';
import {
  readMemory,
  readRegister,
  readRegisters,
  writeMemory,
  writeRegister,
  writeRegisters,
} from './state-access.js';
import { describeEnd, exitReply, isWorthALook, stopReply, threadId } from './stop-replies.js';
import { TARGET_DESCRIPTION } from './target-description.js';

/** What the debugger leaves behind: a run that is over, or a guest that is to run on, wait, or die. */
export type Parting = Stop | 'running' | 'stopped' | 'killed';

const ERROR = 'E01';
const UNKNOWN = '';
const SUPPORTED = `PacketSize=${PACKET_SIZE.toString(16)};${[
  'qXfer:features:read',
  'QStartNoAckMode',
  'swbreak',
  'hwbreak',
  'vContSupported',
  'ReverseStep',
  'ReverseContinue',
].join('+;')}+`;

/** By the type in a Z packet. 0 and 1 are breakpoints. */
const WATCHED_ACCESS: Record<string, number> = { 2: Access.WRITE, 3: Access.READ, 4: Access.MODIFY };
const MOST_TRAPS = 4096;
/** gdb sends no packet while the guest runs. Another client's are answered afterwards, up to this many. */
const MOST_WAITING = 64;
const LONGEST_LINE = 2000;

/** No reply means that it comes later, or never. */
type Handler = (request: string) => string | undefined;

export class Session {
  /** Settles once the debugger has left and the machine is at rest. */
  readonly parting: Promise<Parting>;
  private part!: (parting: Parting) => void;
  private fail!: (problem: unknown) => void;
  private hasParted = false;

  private readonly reader = new PacketReader();
  private acknowledges = true;
  private lastSent = '';
  private readonly waiting: string[] = [];
  private moving: { readonly interrupt: AbortController; readonly isReverse: boolean } | undefined;
  private isHungUp = false;
  private lastHalt: Halt;
  /** Whose registers and memory are meant. */
  private selected: Cpu;
  /** The only thread to resume, for the packets that name none. */
  private resumed: Cpu | undefined;

  constructor(
    private readonly target: Debugger,
    private readonly write: (text: string) => void,
  ) {
    this.selected = target.thread;
    this.lastHalt = { reason: 'step', thread: target.thread };
    this.parting = new Promise((resolve, reject) => ([this.part, this.fail] = [resolve, reject]));
  }

  /** Takes any part of the stream, as Latin-1. */
  receive(text: string): void {
    try {
      for (const message of this.reader.read(text)) if (!this.hasParted) this.take(message);
    } catch (problem) {
      this.fail(problem);
    }
  }

  /** The connection is gone, or the run is. */
  hangUp(): void {
    this.isHungUp = true;
    if (this.moving) this.moving.interrupt.abort();
    else this.leave('stopped');
  }

  /** Tells the debugger that the run has been ended from outside. */
  announceExit(status: number): void {
    if (this.moving && !this.isHungUp) this.send(exitReply(status));
  }

  private take(message: Message): void {
    if (message.kind === 'interrupt') return this.moving?.interrupt.abort();
    if (message.kind === 'resend') return this.acknowledges ? this.write(this.lastSent) : undefined;
    if (this.acknowledges) this.write(message.kind === 'damaged' ? '-' : '+');
    if (message.kind === 'packet' && !this.moving) this.answer(message.body);
    else if (message.kind === 'packet') {
      if (this.waiting.length < MOST_WAITING) this.waiting.push(message.body);
    } else if (message.kind === 'oversized' && !this.moving) this.send(ERROR);
  }

  private answer(packet: string): void {
    const [name = ''] = /^([qQv][A-Za-z]*\??|b.|.)/s.exec(packet) ?? [];
    try {
      const handler = this.handlers.get(name);
      const reply = handler ? handler(packet.slice(name.length)) : UNKNOWN;
      if (reply !== undefined) this.send(reply);
    } catch (problem) {
      if (!(problem instanceof Refusal)) throw problem;
      this.send(ERROR);
    }
  }

  private readonly handlers = new Map(
    Object.entries<Handler>({
      qSupported: () => SUPPORTED,
      QStartNoAckMode: () => ((this.acknowledges = false), 'OK'),
      qXfer: (request) => readDescription(request),
      // So that gdb detaches when it quits, and does not kill.
      qAttached: () => '1',
      qSymbol: () => 'OK',
      qRcmd: (request) => {
        const command = parseBytes(request.slice(1)).toString();
        for (const line of monitor(this.target, this.selected, command)) this.print(line);
        return 'OK';
      },
      '?': () => stopReply(this.lastHalt),

      qC: () => `QC${threadId(this.selected)}`,
      qfThreadInfo: () => `m${this.target.threads.map(threadId).join(',')}`,
      qsThreadInfo: () => 'l',
      qThreadExtraInfo: (request) => formatBytes(this.describe(this.thread(request.slice(1)))),
      T: (id) => ((this.selected = this.thread(id)), 'OK'),
      H: (request) => {
        const cpu = this.threadOrAll(request.slice(1));
        if (request[0] === 'c') this.resumed = cpu;
        else if (request[0] === 'g') this.selected = cpu ?? this.selected;
        else throw new Refusal();
        return 'OK';
      },

      g: () => readRegisters(this.selected),
      G: (values) => writeRegisters(this.target, this.selected, values),
      p: (number) => readRegister(this.selected, number),
      P: (request) => writeRegister(this.target, this.selected, request),
      m: (request) => readMemory(this.selected, request),
      M: (request) => writeMemory(this.target, this.selected, request, false),
      X: (request) => writeMemory(this.target, this.selected, request, true),
      Z: (request) => this.setTrap(request, true),
      z: (request) => this.setTrap(request, false),

      'vCont?': () => 'vCont;c;C;s;S',
      vCont: (actions) => this.begin(this.parseActions(actions)),
      c: (address) => this.resume(address, false),
      s: (address) => this.resume(address, true),
      // The guest has no signals to take.
      C: (request) => this.resume(request.replace(/^\w\w/, ''), false),
      S: (request) => this.resume(request.replace(/^\w\w/, ''), true),
      bc: (rest) => this.resume(rest, false, true),
      bs: (rest) => this.resume(rest, true, true),
      D: () => (this.send('OK'), this.leave('running')),
      k: () => this.leave('killed'),
      vKill: () => (this.send('OK'), this.leave('killed')),
    }),
  );

  private thread(id: string): Cpu {
    const cpu = this.target.threads[parseNumber(id) - 1];
    if (!cpu) throw new Refusal();
    return cpu;
  }

  private threadOrAll(id: string): Cpu | undefined {
    return id === '0' || id === '-1' ? undefined : this.thread(id);
  }

  private describe({ index, activity }: Cpu): string {
    const { config } = this.target.machine;
    const place = `core ${Math.floor(index / config.threads)} thread ${index % config.threads}`;
    return `${place}, APIC ID ${apicIdOf(config, index)}, ${activity}`;
  }

  private setTrap(request: string, isSet: boolean): string {
    const [type, start, size] = request.split(/[,;]/);
    if (!/^[0-4]$/.test(type)) return UNKNOWN;
    const { traps } = this.target;
    const [address, length, access] = [parseAddress(start), parseNumber(size), WATCHED_ACCESS[type]];
    if (isSet && (traps.count >= MOST_TRAPS || (access && length === 0))) throw new Refusal();
    if (access) traps[isSet ? 'watch' : 'unwatch']({ address, length, access });
    else traps.breakpoints[isSet ? 'add' : 'delete'](address);
    return 'OK';
  }

  /** Such as `;s:2;c`. */
  private parseActions(actions: string): Move {
    if (!/^(;([cs]|[CS]\w\w)(:[^;]+)?)+$/.test(actions)) throw new Refusal();
    const parsed = actions
      .slice(1)
      .split(';')
      .map((action) => ({ steps: /^s/i.test(action), cpu: this.threadOrAll(action.split(':')[1] ?? '-1') }));
    const step = parsed.find(({ steps }) => steps);
    const named = parsed.flatMap(({ cpu }) => cpu ?? []);
    return {
      stepping: step && (step.cpu ?? this.selected),
      only: named.length === parsed.length ? named : undefined,
    };
  }

  /** gdb never resumes at another address: it writes the register. */
  private resume(address: string, steps: boolean, isReverse = false): undefined {
    if (address !== '') throw new Refusal();
    const { resumed, selected } = this;
    return this.begin({
      isReverse,
      stepping: steps ? (resumed ?? selected) : undefined,
      only: resumed && [resumed],
    });
  }

  private begin(move: Move): undefined {
    const interrupt = new AbortController();
    this.moving = { interrupt, isReverse: move.isReverse === true };
    this.target
      .move(move, interrupt.signal)
      .then((halt) => this.halted(halt))
      .catch(this.fail);
  }

  private halted(halt: Halt): void {
    const wasReverse = this.moving?.isReverse;
    this.moving = undefined;
    if (this.isHungUp)
      return this.leave(halt.reason === 'interrupted' && !wasReverse ? 'running' : 'stopped');
    if (halt.reason === 'ended') {
      if (!isWorthALook(halt.stop) || this.lastHalt.reason === 'ended') {
        this.send(exitReply(halt.stop.status));
        return this.leave(halt.stop);
      }
      this.print(describeEnd(halt.stop));
    }
    this.lastHalt = halt;
    this.selected = halt.thread;
    this.send(stopReply(halt));
    while (this.waiting.length > 0 && !this.moving && !this.hasParted)
      this.answer(this.waiting.shift() as string);
  }

  private leave(parting: Parting): undefined {
    if (this.hasParted) return;
    this.hasParted = true;
    this.target.release();
    this.part(parting);
  }

  /** On gdb's console. */
  private print(line: string): void {
    this.send(`O${formatBytes(`${line.slice(0, LONGEST_LINE)}\n`)}`);
  }

  private send(body: string): void {
    this.write((this.lastSent = frame(body)));
  }
}

function readDescription(request: string): string {
  if (!request.startsWith(':features:read:')) return UNKNOWN;
  const [, start, length] = /^:features:read:target\.xml:(\w+),(\w+)$/.exec(request) ?? [];
  const offset = parseNumber(start);
  const end = offset + Math.min(parseNumber(length), PACKET_SIZE / 2);
  return (end < TARGET_DESCRIPTION.length ? 'm' : 'l') + TARGET_DESCRIPTION.slice(offset, end);
}
