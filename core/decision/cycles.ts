interface Visit<Node> {
  node: Node;
  order: number;
  lowest: number;
  parents: readonly Node[];
  next: number;
  open: boolean;
}

/** Which nodes are their own ancestors. It looks only at what lies upstream of a change, and only when asked. */
export class Cycles<Node> {
  readonly #parentsOf: (node: Node) => readonly Node[];
  readonly #suspects = new Set<Node>();
  readonly #knots = new Map<Node, readonly Node[]>();

  constructor(parentsOf: (node: Node) => readonly Node[]) {
    this.#parentsOf = parentsOf;
  }

  suspect(node: Node): void {
    this.#suspects.add(node);
  }

  forget(node: Node): void {
    for (const member of this.#knots.get(node) ?? []) {
      if (this.#knots.delete(member)) this.#suspects.add(member);
    }
    this.#suspects.delete(node);
  }

  /** The nodes that this one reaches and that reach it, itself included. Empty when it is in no cycle. */
  through(node: Node): readonly Node[] {
    const visits = new Map<Node, Visit<Node>>();
    for (const suspect of this.#suspects) if (!visits.has(suspect)) this.#search(suspect, visits);
    this.#suspects.clear();
    return this.#knots.get(node) ?? [];
  }

  /** Tarjan's algorithm, with a stack of its own, since a chain can be longer than the call stack. */
  #search(root: Node, visits: Map<Node, Visit<Node>>): void {
    const path: Visit<Node>[] = [];
    const unassigned: Visit<Node>[] = [];
    const enter = (node: Node): void => {
      const order = visits.size;
      const visit = { node, order, lowest: order, parents: this.#parentsOf(node), next: 0, open: true };
      visits.set(node, visit);
      path.push(visit);
      unassigned.push(visit);
    };
    enter(root);
    for (let visit = path.at(-1); visit; visit = path.at(-1)) {
      const parent = visit.parents[visit.next++];
      const seen = parent && visits.get(parent);
      if (parent === undefined) this.#leave(visit, path, unassigned);
      else if (!seen) enter(parent);
      else if (seen.open) visit.lowest = Math.min(visit.lowest, seen.order);
    }
  }

  #leave(visit: Visit<Node>, path: Visit<Node>[], unassigned: Visit<Node>[]): void {
    path.pop();
    const child = path.at(-1);
    if (child) child.lowest = Math.min(child.lowest, visit.lowest);
    if (visit.lowest < visit.order) return;
    const component = unassigned.splice(unassigned.lastIndexOf(visit));
    for (const member of component) member.open = false;
    if (component.length === 1 && !visit.parents.includes(visit.node)) return;
    const knot = component.map(({ node }) => node);
    for (const node of knot) this.#knots.set(node, knot);
  }
}
