import { type Prefix6, prefix6Of, span6 } from "../../protocol/addresses6.js";

/** One with no entry is a fork: it has both branches, and the host bits of its `network` are not cleared. */
interface Node<T> extends Prefix6 {
  entry: T | undefined;
  low: Node<T> | undefined;
  high: Node<T> | undefined;
  /** The length of the widest prefix in it that overlaps no entry. */
  room: number;
}

const NO_ROOM = 129;

function covers(outer: Prefix6, inner: Prefix6): boolean {
  return outer.length <= inner.length && (outer.network ^ inner.network) < span6(outer.length);
}

const overlap = (a: Prefix6, b: Prefix6): boolean => covers(a, b) || covers(b, a);

// Each operation on a bigint allocates. So a walk goes by single bits of this, and compares whole addresses only at its end.
const goal = new DataView(new ArrayBuffer(16));

function aimAt({ network }: Prefix6): void {
  goal.setBigUint64(0, network >> 64n);
  goal.setBigUint64(8, network);
}

const goesHigh = ({ length }: Prefix6): boolean => (goal.getUint8(length >> 3) & (0x80 >> (length & 7))) !== 0;
const onward = <T>(node: Node<T>): Node<T> | undefined => (goesHigh(node) ? node.high : node.low);

/** How many leading bits of an address are those of the goal. */
function agreement(address: bigint): number {
  for (let at = 0; at < 128; at += 32) {
    const difference = Number(BigInt.asIntN(32, address >> BigInt(96 - at))) ^ goal.getInt32(at >> 3);
    if (difference !== 0) return at + Math.clz32(difference);
  }
  return 128;
}

function nodeAt<T>(network: bigint, length: number, entry: T | undefined): Node<T> {
  return { network, length, entry, low: undefined, high: undefined, room: NO_ROOM };
}

/** What is to stand in the place of a node that has changed. */
function settle<T>(node: Node<T>): Node<T> | undefined {
  const { entry, low, high, length } = node;
  if (entry) node.room = NO_ROOM;
  else if (!low || !high) return low ?? high;
  else node.room = Math.max(low.length, high.length) > length + 1 ? length + 2 : Math.min(low.room, high.room);
  return node;
}

/** @param shared how many of the entry's bits lead along nodes that exist */
function insert<T extends Prefix6>(node: Node<T> | undefined, entry: T, shared: number): Node<T> | undefined {
  if (!node) return nodeAt(entry.network, entry.length, entry);
  if (node.length > shared) {
    const above = nodeAt<T>(entry.network, shared, undefined);
    above[(node.network & span6(shared + 1)) === 0n ? "low" : "high"] = node;
    return insert(above, entry, shared);
  }
  if (node.length === entry.length) node.entry = entry;
  else if (goesHigh(node)) node.high = insert(node.high, entry, shared);
  else node.low = insert(node.low, entry, shared);
  return settle(node);
}

function remove<T>(node: Node<T> | undefined, prefix: Prefix6): Node<T> | undefined {
  if (!node || node.length > prefix.length) return node;
  if (node.length === prefix.length) {
    if (covers(node, prefix)) node.entry = undefined;
  } else if (goesHigh(node)) node.high = remove(node.high, prefix);
  else node.low = remove(node.low, prefix);
  return settle(node);
}

function lowest<T>(node: Node<T> | undefined): T | undefined {
  return node && (node.entry ?? lowest(node.low ?? node.high));
}

function successor<T>(node: Node<T> | undefined, prefix: Prefix6): T | undefined {
  if (!node) return undefined;
  if (covers(node, prefix)) return successor(node.low, prefix) ?? successor(node.high, prefix);
  return node.network >= prefix.network ? lowest(node) : undefined;
}

/** A set of prefixes, which may nest. No step visits more than 129 nodes, however many it holds. */
export class PrefixTree<T extends Prefix6 = Prefix6> {
  #root: Node<T> | undefined;

  constructor(entries: Iterable<T> = []) {
    for (const entry of entries) this.add(entry);
  }

  /** In place of one that is equal. */
  add(entry: T): void {
    aimAt(entry);
    let last = this.#root;
    for (let node = last; node; node = node.length < entry.length ? onward(node) : undefined) last = node;
    this.#root = insert(this.#root, entry, last ? Math.min(entry.length, agreement(last.network)) : 0);
  }

  delete(prefix: Prefix6): void {
    aimAt(prefix);
    this.#root = remove(this.#root, prefix);
  }

  get(prefix: Prefix6): T | undefined {
    const node = this.#descend(prefix, NO_ROOM);
    return node?.length === prefix.length ? node.entry : undefined;
  }

  /** Those that cover `prefix` or equal it, the widest first. */
  around(prefix: Prefix6): T[] {
    const found: T[] = [];
    aimAt(prefix);
    let node = this.#root;
    while (node) {
      if (node.entry && covers(node, prefix)) found.push(node.entry);
      node = node.length < prefix.length ? onward(node) : undefined;
    }
    return found;
  }

  /** The lowest of those that lie in `prefix` and are longer. */
  inside(prefix: Prefix6): T | undefined {
    const next = successor(this.#root, prefix);
    return next && covers(prefix, next) ? next : undefined;
  }

  /** The widest that covers `prefix`, or else the lowest in it. */
  overlapping(prefix: Prefix6): T | undefined {
    return this.#root && (this.around(prefix)[0] ?? lowest(this.#descend(prefix, NO_ROOM)));
  }

  /** Undefined if nothing overlaps `prefix`. Else a range that does, the widest that has no room for one of its length. */
  crowded(prefix: Prefix6): Prefix6 | undefined {
    const node = this.#descend(prefix, prefix.length);
    return node && prefix6Of(node.network, node.length);
  }

  /** By address, and the wider first. The set may change between steps. */
  *[Symbol.iterator](): Generator<T> {
    for (let entry = lowest(this.#root); entry; entry = successor(this.#root, entry)) yield entry;
  }

  /** The widest node that overlaps `prefix`, but for those around it that have room for a prefix of length `room`. */
  #descend(prefix: Prefix6, room: number): Node<T> | undefined {
    let node = this.#root;
    if (node) aimAt(prefix);
    while (node && node.length < prefix.length && node.room <= room) node = onward(node);
    return node && overlap(node, prefix) ? node : undefined;
  }
}
