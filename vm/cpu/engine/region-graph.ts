/** Chooses the instructions of a region, by following the paths that the interpreter has seen taken. */
import { Flow, type RecordId, type Records } from './record.js';

/** One copy of a function. A small one is copied for each caller, so that its return has a single place to go. */
class Routine {
  readonly nodes = new Map<RecordId, Node>();
  readonly returns: Node[] = [];
  readonly returnSites: Node[] = [];

  constructor(readonly isInlined: boolean) {}
}

/** An instruction in a region. An edge that is missing leaves the region. */
export class Node {
  next: Node | undefined;
  /** Of a direct jump, or those that an indirect one tries before it looks its target up. */
  targets: Node[] = [];
  /** The likeliest last. */
  successors: Node[] = [];
  readonly predecessors: Node[] = [];
  /** Control comes here by a look-up too. */
  isEntry = false;

  constructor(
    readonly record: RecordId,
    readonly rip: bigint,
    readonly flow: number,
    readonly heat: number,
    readonly routine: Routine,
  ) {}
}

export interface Limits {
  readonly instructions: number;
  /** The largest function that is copied for each caller. */
  readonly inlined: number;
  /** Whether to go on into code that another region already has. */
  readonly overlaps: boolean;
}

export interface Profile {
  readonly records: Records;
  /** The record that a jump from `from` to `rip` would reach, if it is worth compiling; else 0. */
  recordAt(rip: bigint, from: RecordId): RecordId;
  indirectTargets(record: RecordId): RecordId[];
}

/** With more targets than this, searching among them is slower than a look-up. */
const MOST_GUESSES = 32;
const MOST_SKIPPED = 4;
const DEEPEST_INLINING = 3;

export class RegionGraph {
  readonly nodes: Node[] = [];
  private readonly routines: Routine[] = [];
  private readonly sharedRoutines = new Map<RecordId, Routine>();
  private readonly waiting: Node[] = [];

  constructor(
    private readonly profile: Profile,
    private readonly limits: Limits,
    seed: RecordId,
  ) {
    this.nodeFor(seed, this.sharedRoutine(seed));
    for (let node = this.waiting.shift(); node; node = this.waiting.shift()) this.explore(node);
    for (const { returns, returnSites } of this.routines) {
      for (const node of returns) this.guess(node, returnSites);
    }
    for (const node of this.nodes) {
      const successors = new Set(node.next ? [...node.targets, node.next] : node.targets);
      node.successors = [...successors].sort((a, b) => a.heat - b.heat);
      for (const successor of successors) successor.predecessors.push(node);
    }
  }

  private explore(node: Node): void {
    const { record, flow, routine } = node;
    if (flow & Flow.FALLS_THROUGH) {
      node.next = this.follow(this.after(record), routine);
      // Straight-line code is finished first, so that the limit falls between blocks.
      if (flow === Flow.FALLS_THROUGH && node.next && node.next === this.waiting.at(-1)) {
        this.waiting.unshift(this.waiting.pop() as Node);
      }
    }
    if (flow & Flow.RETURN) return void routine.returns.push(node);
    const site = flow & Flow.CALL ? this.follow(this.after(record), routine) : undefined;
    const targets = this.targetsOf(record).flatMap((target) => {
      const callee = flow & Flow.CALL ? this.routineFor(target, flow) : routine;
      if (site && !callee.returnSites.includes(site)) callee.returnSites.push(site);
      if (site && !callee.isInlined) site.isEntry = true;
      return this.follow(target, callee) ?? [];
    });
    this.guess(node, targets);
  }

  private guess(node: Node, targets: Node[]): void {
    if (targets.length <= MOST_GUESSES) node.targets = targets.toSorted((a, b) => b.heat - a.heat);
    else for (const target of targets) target.isEntry = true;
  }

  private follow(record: RecordId, routine: Routine): Node | undefined {
    const { records } = this.profile;
    const known = routine.nodes.get(record);
    if (known || !record || this.nodes.length >= this.limits.instructions) return known;
    if (records.get(record, 'region') && !this.limits.overlaps && !routine.isInlined) return undefined;
    if (!(records.get(record, 'flow') & Flow.INTERPRETED)) return this.nodeFor(record, routine);
    let after = this.after(record);
    for (let skipped = 0; after && records.get(after, 'flow') & Flow.INTERPRETED; skipped++) {
      after = skipped < MOST_SKIPPED ? this.after(after) : 0;
    }
    const resumption = this.follow(after, routine);
    if (resumption) resumption.isEntry = true;
    return undefined;
  }

  private nodeFor(record: RecordId, routine: Routine): Node {
    const { records } = this.profile;
    const rip = records.wide(record, 'rip');
    const node = new Node(record, rip, records.get(record, 'flow'), records.get(record, 'heat'), routine);
    routine.nodes.set(record, node);
    this.nodes.push(node);
    this.waiting.push(node);
    return node;
  }

  private routineFor(callee: RecordId, flow: number): Routine {
    const isSmall = flow & Flow.DIRECT && this.sizeOf(callee, 0, this.limits.inlined) <= this.limits.inlined;
    return isSmall ? this.newRoutine(true) : this.sharedRoutine(callee);
  }

  private sharedRoutine(start: RecordId): Routine {
    const routine = this.sharedRoutines.get(start) ?? this.newRoutine(false);
    this.sharedRoutines.set(start, routine);
    return routine;
  }

  private newRoutine(isInlined: boolean): Routine {
    const routine = new Routine(isInlined);
    this.routines.push(routine);
    return routine;
  }

  /** The instructions of a function and its callees, counted until they pass `limit`. */
  private sizeOf(start: RecordId, depth: number, limit: number): number {
    const seen = new Set([start]);
    let size = 0;
    for (const record of seen) {
      const flow = this.profile.records.get(record, 'flow');
      const isOpaque = flow & Flow.INTERPRETED || (flow & Flow.INDIRECT && !(flow & Flow.RETURN));
      if (isOpaque || depth === DEEPEST_INLINING || ++size > limit) return Infinity;
      for (const target of flow & Flow.DIRECT ? this.targetsOf(record) : []) {
        if (flow & Flow.CALL) size += this.sizeOf(target, depth + 1, limit - size);
        else seen.add(target);
      }
      const next = flow & (Flow.FALLS_THROUGH | Flow.CALL) ? this.after(record) : 0;
      if (next) seen.add(next);
    }
    return size;
  }

  private after(record: RecordId): RecordId {
    const { records } = this.profile;
    return this.profile.recordAt(records.wide(record, 'rip') + BigInt(records.get(record, 'length')), record);
  }

  private targetsOf(record: RecordId): RecordId[] {
    const { records } = this.profile;
    const flow = records.get(record, 'flow');
    if (flow & Flow.INDIRECT) return this.profile.indirectTargets(record);
    const target = flow & Flow.DIRECT ? this.profile.recordAt(records.wide(record, 'target'), record) : 0;
    return target ? [target] : [];
  }
}
