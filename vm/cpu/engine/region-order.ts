/** Lays a region's instructions out in a line, with loops kept together and likely paths falling through. */
import type { Node } from './region-graph.js';

/** Instructions that are entered at the first alone. They share one check of the budget. */
export type Run = Node[];

/** A place where the region can be entered: one run, or an innermost loop that is entered at its first run alone. */
export interface Unit {
  readonly runs: Run[];
  readonly isLoop: boolean;
}

export const LONGEST_RUN = 48;

/** Tarjan's strongly connected components, in topological order. Edges to `header` do not count. */
function components(nodes: readonly Node[], header: Node | undefined): Node[][] {
  const UNSEEN = -1;
  const numbers = new Map(nodes.map((node) => [node, UNSEEN]));
  const stack: Node[] = [];
  const found: Node[][] = [];
  const visit = (node: Node): number => {
    const number = stack.push(node) - 1;
    let lowest = number;
    numbers.set(node, number);
    for (const successor of node.successors) {
      const seen = successor === header ? undefined : numbers.get(successor);
      if (seen !== undefined) lowest = Math.min(lowest, seen === UNSEEN ? visit(successor) : seen);
    }
    if (lowest === number) {
      const component = stack.splice(number);
      for (const member of component) numbers.delete(member);
      found.push(component);
    }
    return lowest;
  };
  for (const node of header ? [header, ...nodes] : nodes) if (numbers.get(node) === UNSEEN) visit(node);
  return found.reverse();
}

const isCycle = (component: Node[], header: Node | undefined): boolean =>
  component.length > 1 || (component[0] !== header && component[0].successors.includes(component[0]));

interface Loop {
  readonly nodes: Node[];
}

function arrange(parts: Node[][], header: Node | undefined): (Node | Loop)[] {
  return parts.flatMap((component): (Node | Loop)[] => {
    if (!isCycle(component, header)) return component;
    const members = new Set(component);
    const doors = component.filter(
      (node) => node.isEntry || node.predecessors.some((from) => !members.has(from)),
    );
    // With no way in but the seed, the outermost header is likely the merge with the lowest address.
    const merges = component.filter((node) => node.predecessors.length > 1 && !node.routine.isInlined);
    const first = doors[0] ?? [component[0], ...merges].reduce((a, b) => (b.rip < a.rip ? b : a));
    const inner = components(component, first);
    const isInnermost = !inner.some((part) => isCycle(part, first));
    return isInnermost && doors.length <= 1 ? [{ nodes: inner.flat() }] : arrange(inner, first);
  });
}

function continues(run: Run | undefined, node: Node): run is Run {
  const { predecessors, isEntry } = node;
  return (
    !!run &&
    run.length < LONGEST_RUN &&
    !isEntry &&
    predecessors.length === 1 &&
    predecessors[0] === run.at(-1) &&
    // A REP jumps to itself, and may use up the budget that the rest of the run would count on.
    !predecessors[0].targets.includes(predecessors[0])
  );
}

function runsOf(nodes: readonly Node[]): Run[] {
  const runs: Run[] = [];
  for (const node of nodes) {
    const run = runs.at(-1);
    if (continues(run, node)) run.push(node);
    else runs.push([node]);
  }
  return runs;
}

/** The first node is the seed, which starts a unit unless it lies inside a loop. */
export function orderRegion(nodes: readonly Node[]): Unit[] {
  const units: Unit[] = [];
  for (const item of arrange(components(nodes, undefined), undefined)) {
    const last = units.at(-1);
    const run = last?.isLoop ? undefined : last?.runs[0];
    if ('nodes' in item) units.push({ runs: runsOf(item.nodes), isLoop: true });
    else if (item !== nodes[0] && continues(run, item)) run.push(item);
    else units.push({ runs: [[item]], isLoop: false });
  }
  return units;
}
