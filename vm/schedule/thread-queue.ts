/** Threads by the cycle at which they are due, ties going to the lower index: a binary heap. */
export class ThreadQueue {
  private readonly heap: Int32Array;
  /** By thread; -1 for one that is not queued. */
  private readonly places: Int32Array;
  private readonly dues: Float64Array;
  private size = 0;

  constructor(threads: number) {
    this.heap = new Int32Array(threads);
    this.places = new Int32Array(threads).fill(-1);
    this.dues = new Float64Array(threads);
  }

  /** Only meaningful while `firstDue` is finite. */
  get first(): number {
    return this.heap[0];
  }

  get firstDue(): number {
    return this.size ? this.dues[this.heap[0]] : Infinity;
  }

  /** Queues or moves a thread. At Infinity it leaves the queue, so that it costs nothing. */
  set(thread: number, due: number): void {
    const place = this.places[thread];
    this.dues[thread] = due;
    if (due !== Infinity) return this.settle(thread, place < 0 ? this.size++ : place);
    if (place < 0) return;
    this.places[thread] = -1;
    if (place < --this.size) this.settle(this.heap[this.size], place);
  }

  private settle(thread: number, start: number): void {
    const { heap } = this;
    let place = start;
    while (place > 0 && this.precedes(thread, heap[(place - 1) >> 1]))
      place = this.move((place - 1) >> 1, place);
    for (let child = 2 * place + 1; child < this.size; child = 2 * place + 1) {
      if (child + 1 < this.size && this.precedes(heap[child + 1], heap[child])) child++;
      if (!this.precedes(heap[child], thread)) break;
      place = this.move(child, place);
    }
    heap[place] = thread;
    this.places[thread] = place;
  }

  private move(from: number, to: number): number {
    this.places[(this.heap[to] = this.heap[from])] = to;
    return from;
  }

  private precedes(a: number, b: number): boolean {
    return this.dues[a] < this.dues[b] || (this.dues[a] === this.dues[b] && a < b);
  }
}
