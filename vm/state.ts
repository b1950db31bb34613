import type { z } from 'zod';

/** Schemas take zod as an argument, so that only a run that reads a snapshot pays for loading it. */
export type Zod = typeof z;

export type Schema<State> = (z: Zod) => z.ZodType<State>;

export type StateOf<S> = S extends Schema<infer State> ? State : never;

/** A part of the machine that a snapshot holds: named plain data, from which all else is rebuilt. */
export interface Persistent<State = unknown> {
  /** Accepts only states that `restore` can take and run from without harm to the host. */
  readonly schema: Schema<State>;
  /** A copy that later changes leave alone. Equal guest-visible states give equal copies. */
  save(): State;
  /** Does not keep or change `state`, and signals nothing: every other part is restored too. */
  restore(state: State): void;
}
