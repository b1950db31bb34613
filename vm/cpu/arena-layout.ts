/** What lies where in a machine's WebAssembly memory. Address 0 is never used, so that it can mean "none". */
import { PAGE_SIZE } from '../memory/access.js';
import { THREAD_BLOCK_SIZE } from './fast-tlb.js';

/** Room for the bounce buffers of one instruction. */
export const BOUNCE = PAGE_SIZE;
/** The engine's statistics, 8 bytes each. */
export const COUNTERS = 64;
/** The order of threads that run in lockstep. */
export const TURNS = 14 * PAGE_SIZE;
export const BUCKETS = 16 * PAGE_SIZE;
export const BUCKET_COUNT = 2 ** 21;
export const RECORDS = BUCKETS + 4 * BUCKET_COUNT;
export const RECORDS_END = 128 * 2 ** 20;

export const threadBlock = (thread: number): number => RECORDS_END + thread * THREAD_BLOCK_SIZE;

/** Whatever lies below RAM is no guest memory, so an address below it is that of a bounce buffer. */
export const ramBase = (threads: number): number => Math.ceil(threadBlock(threads) / PAGE_SIZE) * PAGE_SIZE;
