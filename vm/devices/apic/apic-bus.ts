import { apicIdOf, bootThreadOf } from '../../config.js';
import type { Mapping } from '../../memory/bus.js';
import type { BoardContext, Clock } from '../device.js';
import { allOnes, partOf } from '../registers.js';
import { APIC_LAYOUTS, APIC_PAGE, type ApicLayout } from './local-apic-state.js';
import { type ApicSurroundings, LocalApic } from './local-apic.js';
import { Delivery, deliveryOf, type InterruptBus, VECTOR } from './message.js';

/** The board's other interrupt controllers. */
export type ApicNeighbours = Pick<ApicSurroundings, 'broadcastEoi'> &
  Partial<Pick<ApicSurroundings, 'fetchExternalVector'>>;

const Shorthand = { none: 0, self: 1, all: 2, others: 3 } as const;
const REGISTER_SPACING = 16;

/** All the local APICs of a machine: the messages between them, and their pages in the address space. */
export class ApicBus implements InterruptBus, ApicSurroundings {
  readonly apics: readonly LocalApic[];
  readonly layout: ApicLayout;
  readonly clock: Clock;
  private memoryMap: { readonly others: readonly Mapping[]; readonly all: readonly Mapping[] } | undefined;

  constructor(
    { config, clock, threads }: BoardContext,
    private readonly neighbours: ApicNeighbours,
  ) {
    this.layout = APIC_LAYOUTS[config.machine];
    this.clock = clock;
    this.apics = threads.map(
      (pins, thread) =>
        new LocalApic(thread, apicIdOf(config, thread), thread === bootThreadOf(config), pins, this),
    );
  }

  send(command: number, destination: number): boolean {
    const receivers = this.receivers(command, this.addressed(command, destination));
    for (const apic of receivers) apic.receive(command);
    return receivers.length > 0;
  }

  wouldBeNews(command: number, destination: number): boolean {
    return this.receivers(command, this.addressed(command, destination)).some(
      (apic) => !apic.alreadyHas(command),
    );
  }

  sendIpi(sender: LocalApic, command: number, destination: number): void {
    for (const apic of this.receivers(command, this.ipiTargets(sender, command, destination)))
      apic.receive(command);
  }

  broadcastEoi(vector: number): void {
    this.neighbours.broadcastEoi(vector);
  }

  /** With no PIC to answer, the data lines float high. */
  fetchExternalVector(): number {
    return this.neighbours.fetchExternalVector?.() ?? VECTOR;
  }

  baseChanged(): void {
    this.memoryMap = undefined;
  }

  /** The given mappings, then the APICs' pages. These come last so that no thread can hide a device from the rest. */
  withPages(others: readonly Mapping[]): readonly Mapping[] {
    if (this.memoryMap?.others !== others) {
      const bases = [...new Set(this.apics.flatMap((apic) => apic.pageAddress ?? []))];
      this.memoryMap = { others, all: [...others, ...bases.map((base) => this.pageAt(base))] };
    }
    return this.memoryMap.all;
  }

  /** Each thread sees its own APIC there, if that is where it has put it. */
  private pageAt(base: number): Mapping {
    const { apics } = this;
    return {
      base,
      length: APIC_PAGE,
      registers: {
        read(offset, size, thread) {
          if (apics[thread].pageAddress !== base) return allOnes(size);
          const within = offset % REGISTER_SPACING;
          return within < 4 ? partOf(apics[thread].read(offset - within), within, size) : 0;
        },
        write(offset, size, value, thread) {
          if (apics[thread].pageAddress === base && size === 4 && offset % REGISTER_SPACING === 0) {
            apics[thread].write(offset, value);
          }
        },
      },
    };
  }

  private addressed(command: number, destination: number): readonly LocalApic[] {
    return this.apics.filter((apic) => apic.isAddressed(command, destination));
  }

  private ipiTargets(sender: LocalApic, command: number, destination: number): readonly LocalApic[] {
    switch ((command >>> 18) & 3) {
      case Shorthand.self:
        return [sender];
      case Shorthand.all:
        return this.apics;
      case Shorthand.others:
        return this.apics.filter((apic) => apic !== sender);
      default:
        return this.addressed(command, destination);
    }
  }

  private receivers(command: number, targets: readonly LocalApic[]): readonly LocalApic[] {
    const willing = targets.filter((apic) => apic.accepts(command));
    if (deliveryOf(command) !== Delivery.lowestPriority || willing.length === 0) return willing;
    return [willing.reduce((best, apic) => (apic.processorPriority < best.processorPriority ? apic : best))];
  }
}
