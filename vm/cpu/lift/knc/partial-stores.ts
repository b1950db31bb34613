/** Stores that change some elements of a cache line and leave the others alone. */
import { RECORDS_END } from '../../arena-layout.js';
import type { Helper } from '../../ir/builder.js';
import type { Value } from '../../ir/value.js';
import { SINK, VECTOR_SIZE } from '../../layout.js';
import { type LaneWidth, QUARTER_SIZE, type Selection, zip, type Zmm } from './lanes.js';
import type { VectorUnit } from './vector-unit.js';

/** Which lanes go where: `offsets` count from `host`, and are laid out as by `Lanes.numbered`. */
export interface Placement {
  readonly host: Value;
  readonly offsets: Zmm;
  readonly selection: Selection;
}

/** Its inputs are the offsets, then the mask. */
const confineWrite =
  (width: LaneWidth, size: number): Helper =>
  (cpu, inputs) => {
    const mask = inputs.getUint16(VECTOR_SIZE, true);
    const offsets: number[] = [];
    for (let lane = 0; mask >> lane; lane++) {
      if ((mask >> lane) & 1) offsets.push(inputs.getUint32(lane * width, true));
    }
    cpu.mmu.confineWrite(offsets, size);
  };

/** A device must see the selected elements alone, not the whole of its bounce buffer. */
function confine({ b, element, storedSize }: VectorUnit, { host, offsets, selection }: Placement): void {
  if (!selection.conditions) return;
  const isBounced = b.below(host, RECORDS_END);
  b.repair(isBounced, [], [...offsets, selection.bits], confineWrite(element.width, storedSize));
}

/** Joins the low `storedSize` bytes of all lanes. */
function pack({ b, element, storedSize }: VectorUnit, vector: Zmm): readonly Value[] {
  let parts = vector;
  for (let size: number = element.width; size > storedSize; size /= 2) {
    const evens = Array.from({ length: QUARTER_SIZE }, (_, i) => 2 * i);
    const halve = (low: Value, high: Value): Value => b.shuffle(low, high, size === 4 ? 2 : 1, evens);
    parts =
      parts.length === 4
        ? [halve(parts[0], parts[1]), halve(parts[2], parts[3])]
        : [halve(parts[0], parts[1])];
  }
  return parts;
}

/** For lanes that go side by side, with lane 0 at `start`. The bytes of the others are written back as they were. */
export function storeInOrder(u: VectorUnit, placement: Placement, start: Value, vector: Zmm): void {
  const { b, lanes } = u;
  const { selection } = placement;
  confine(u, placement);
  const conditions = selection.conditions && pack(u, selection.conditions);
  pack(u, u.narrow(vector, selection)).forEach((part, i) => {
    const at = i * QUARTER_SIZE;
    const merged = conditions ? lanes.select(conditions[i], part, b.load(QUARTER_SIZE, start, at)) : part;
    b.store(QUARTER_SIZE, start, merged, at);
  });
}

/** For lanes that go anywhere, the lowest first. Those that are not selected go to the thread's sink. */
export function storeScattered(u: VectorUnit, placement: Placement, vector: Zmm): void {
  const { b, lanes } = u;
  const { host, offsets, selection } = placement;
  confine(u, placement);
  const [base, sink] = [host, b.add(b.thread, SINK)].map((address) => b.op('i32x4.splat', address));
  const targets = selection.merge(
    offsets.map((offset) => b.op('i32x4.add', base, offset)),
    () => offsets.map(() => sink),
  );
  zip([targets, u.narrow(vector, selection)], (addresses, values) => {
    for (let lane = 0; lane < lanes.perQuarter; lane++) {
      b.store(
        u.storedSize,
        b.lane(addresses, 4, (lane * lanes.width) / 4),
        b.lane(values, lanes.width, lane),
      );
    }
  });
}
