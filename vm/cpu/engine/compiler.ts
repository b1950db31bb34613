import { PAGE_SHIFT, PAGE_SIZE, Access } from '../../memory/access.js';
import type { Arena } from '../../memory/arena.js';
import { isCanonical } from '../architecture.js';
import type { Cpu } from '../cpu.js';
import { codeEntry } from '../fast-tlb.js';
import { compileModule } from '../ir/host.js';
import type { Mode } from '../mode.js';
import type { CodeCache } from './code-cache.js';
import { Exit, Flow, type RecordId } from './record.js';
import { RegionCode } from './region-code.js';
import { type Limits, type Node, type Profile, RegionGraph } from './region-graph.js';
import { orderRegion, type Unit } from './region-order.js';
import { frameOf, linearAddress, modeOf, type Translator } from './translator.js';

/** Warm code is compiled once, in pieces that stop where other regions begin. */
const FIRST_TIER: Limits = { instructions: 300, inlined: 8, overlaps: false };
/** An entry that the dispatcher keeps coming back to gets a region that takes in all around it. */
const SECOND_TIER: Limits = { instructions: 1200, inlined: 80, overlaps: true };
/** In multiples of the first tier's threshold. */
const SECOND_TIER_DELAY = 1000;
/** A path is compiled if it has run this fraction of the threshold. */
const WARM_FRACTION = 1 / 64;
const LONGEST_BACKOFF = 12;
/** Keeps heat within its 32 bits. */
const HOTTEST = 2 ** 30;

/** Decides what to compile, and when. Nothing that it decides is visible to the guest. */
export class Compiler {
  regions = 0;
  milliseconds = 0;

  constructor(
    private readonly arena: Arena,
    private readonly cache: CodeCache,
    private readonly translator: Translator,
    private readonly threshold: number,
  ) {}

  /** A record has become due. `previous` is the record that led to it, or an `Exit`. */
  consider(cpu: Cpu, record: RecordId, previous: number): void {
    const { cache, threshold } = this;
    const { records } = cache;
    if (previous > Exit.indirect) this.noteTarget(previous, record);
    if (records.get(record, 'flow') & Flow.INTERPRETED) return this.postpone(record, SECOND_TIER_DELAY);
    const heat = records.get(record, 'heat');
    const wanted =
      threshold * 2 ** Math.min(LONGEST_BACKOFF, cache.rewritesOf(frameOf(records.wide(record, 'page'))));
    this.setDue(record, heat < wanted ? wanted : heat * 8);
    if (heat < wanted) return;

    const started = performance.now();
    const slot = records.get(record, 'region');
    const mode = modeOf(records.wide(record, 'mode'));
    const { nodes } = new RegionGraph(this.profile(cpu, mode), slot ? SECOND_TIER : FIRST_TIER, record);
    if (nodes.length > cache.secondTierSize(slot)) this.compile(nodes, mode, slot !== 0);
    this.milliseconds += performance.now() - started;
  }

  private noteTarget(source: RecordId, target: RecordId): void {
    const { records, indirectTargets } = this.cache;
    if ((records.get(source, 'flow') & (Flow.INDIRECT | Flow.RETURN)) !== Flow.INDIRECT) return;
    indirectTargets.set(source, (indirectTargets.get(source) ?? new Set<RecordId>()).add(target));
  }

  private compile(nodes: readonly Node[], mode: Mode, isSecondTier: boolean): void {
    const { cache, translator } = this;
    const units = orderRegion(nodes);
    const slot = cache.reserveSlot();
    const { bytes } = new RegionCode(
      units,
      { translator, records: cache.records, mode },
      slot,
      isSecondTier || this.threshold === 1,
    );
    const { exports } = new WebAssembly.Instance(compileModule(bytes), {
      host: { memory: this.arena.memory },
    });
    const records = nodes.map(({ record }) => record);
    cache.addRegion(
      slot,
      exports.run,
      isSecondTier,
      records,
      new Set(records.flatMap((record) => translator.framesOf(record))),
    );
    // What the region holds is still interpreted now and then, which must not get it compiled again at once.
    for (const record of records) this.postpone(record, 8);
    this.publishEntries(units, slot, isSecondTier);
    this.regions++;
  }

  private publishEntries(units: readonly Unit[], slot: number, takesOver: boolean): void {
    const { records } = this.cache;
    const entries = units.map(({ runs }, entry) => ({ node: runs[0][0], entry }));
    // Of several copies of an instruction, the one that is not inlined knows the most places to return to.
    entries.sort((a, b) => Number(a.node.routine.isInlined) - Number(b.node.routine.isInlined));
    entries.forEach(({ node: { record, routine }, entry }, i) => {
      const owner = records.get(record, 'region');
      if (
        owner === slot ||
        !this.cache.isLive(record) ||
        (owner && i > 0 && (routine.isInlined || !takesOver))
      )
        return;
      this.cache.setEntry(record, slot, entry);
      this.postpone(record, SECOND_TIER_DELAY);
    });
  }

  /** `delay` is in multiples of the threshold. Each time that a record is put off, the wait grows. */
  private postpone(record: RecordId, delay: number): void {
    const { records } = this.cache;
    const heat = records.get(record, 'heat');
    this.setDue(record, Math.max(records.get(record, 'due'), heat * 4, heat + this.threshold * delay));
  }

  private setDue(record: RecordId, due: number): void {
    const { records } = this.cache;
    records.set(record, 'due', Math.min(due, HOTTEST));
    if (records.get(record, 'heat') >= HOTTEST) records.set(record, 'heat', HOTTEST / 2);
  }

  private profile(cpu: Cpu, mode: Mode): Profile {
    const { cache, translator, threshold } = this;
    const { records } = cache;
    const pageNumber = (rip: bigint): bigint => linearAddress(rip, mode) >> BigInt(PAGE_SHIFT);
    const pages = new Map<bigint, bigint>();
    const pageAt = (rip: bigint): bigint => {
      const linear = linearAddress(rip, mode);
      const walk = isCanonical(linear) ? cpu.mmu.inspect(linear, Access.EXECUTE) : undefined;
      const isInRam = walk && walk.failure === undefined && walk.frame * PAGE_SIZE < cpu.platform.ram.size;
      return isInRam ? codeEntry(linear, walk.frame) : 0n;
    };
    const recordAt = (rip: bigint, from: RecordId): RecordId => {
      const number = pageNumber(rip);
      const isNear = number === pageNumber(records.wide(from, 'rip'));
      const page = isNear ? records.wide(from, 'page') : (pages.get(number) ?? pageAt(rip));
      pages.set(number, page);
      const key = { rip, page, mode: records.wide(from, 'mode') };
      const record = cache.find(key);
      // With a threshold of 1 nothing has run yet, so the code ahead is taken on trust, up to a breakpoint.
      if (threshold === 1) {
        if (translator.breakpoints?.addresses.has(linearAddress(rip, mode))) return 0;
        return record || (page && !cache.writer.isFull ? translator.translate(key, undefined) : 0);
      }
      return record && records.get(record, 'heat') >= threshold * WARM_FRACTION ? record : 0;
    };
    const indirectTargets = (source: RecordId): RecordId[] =>
      [...(cache.indirectTargets.get(source) ?? [])].filter(
        (target) => recordAt(records.wide(target, 'rip'), source) === target,
      );
    return { records, recordAt, indirectTargets };
  }
}
