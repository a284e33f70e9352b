import { type Prefix6, span6 } from "../../protocol/addresses6.js";
import { foldCase, type Octets } from "../../protocol/bytes.js";
import { AgeingSet, Queue } from "../../protocol/queue.js";
import { PrefixTree } from "./prefix-tree.js";

/** A pool may serve both, and a user gets back each prefix for its old use. */
export type PoolUse = "link" | "delegated";

/** Beyond this many, the prefix that has been free for longest goes out again before one that was never used. */
export const MAX_VACANCIES = 500_000;

/** A free prefix: who held it last, for what, and until when. */
export interface Vacancy extends Prefix6 {
  readonly name: Octets;
  readonly use: PoolUse;
  readonly since: number;
}

/** Told of each vacancy as it comes, and as it goes. */
export type VacancyWatcher = (vacancy: Vacancy, kept: boolean) => void;

/** A range of addresses. Those before `next` have had their turn. */
interface Cursor {
  readonly start: bigint;
  next: bigint;
  end: bigint;
}

const cursorOver = ({ network, length }: Prefix6): Cursor => ({
  start: network,
  next: network,
  end: network + span6(length),
});
const lesser = (a: bigint, b: bigint): bigint => (a < b ? a : b);
const ownerKey = (name: Octets, use: PoolUse): string => `${use[0]}${foldCase(name)}`;

/**
 * Carries the progress of `old` over to a block, so that widening a full pool does not mean going through all that is held.
 * @param old by address
 */
function cursorsOver(block: Prefix6, old: readonly Cursor[]): Cursor[] {
  let last = cursorOver(block);
  const { end } = last;
  const cursors = [last];
  for (const cursor of old) {
    const next = lesser(lesser(cursor.next, cursor.end), end);
    if (next <= last.next || next <= cursor.start) continue;
    if (cursor.start <= last.next) last.next = next;
    else {
      last.end = cursor.start;
      last = { start: cursor.start, next, end };
      cursors.push(last);
    }
  }
  return cursors;
}

/**
 * Gives out a free prefix that the same name, in any letter case, held last; else the first never used; else the one free for longest.
 * It keeps no list of those that are held, and its memory grows with use, not with the size of its blocks.
 */
export class PrefixPool {
  #blocks = new PrefixTree();
  #cursors: Cursor[] = [];
  #unused = new Queue<Cursor>();
  readonly #vacancies = new AgeingSet<Vacancy>();
  readonly #vacant = new PrefixTree<Vacancy>();
  /** The oldest first. */
  readonly #lastOf = new Map<string, Vacancy[]>();
  /** Ranges that were in use when their turn came, and those that are worth another look. */
  readonly #skipped = new PrefixTree();
  readonly #toReview = new Queue<Cursor>();

  /** @param obstacle finds a range that overlaps a prefix, in which none of its length is free */
  constructor(
    readonly size: number,
    private readonly obstacle: (prefix: Prefix6) => Prefix6 | undefined,
    private readonly maxVacancies = MAX_VACANCIES,
    private readonly watcher?: VacancyWatcher,
  ) {}

  configure(blocks: readonly Prefix6[]): void {
    const [oldBlocks, old] = [this.#blocks, this.#cursors.sort((a, b) => Number(a.start - b.start))];
    this.#blocks = new PrefixTree(blocks);
    this.#cursors = blocks.flatMap((block) => cursorsOver(block, old));
    this.#unused = new Queue();
    for (const cursor of this.#cursors) this.#unused.push(cursor);
    if ([...oldBlocks].every((block) => this.blockOf(block))) return;
    for (const vacancy of this.#vacancies) if (!this.blockOf(vacancy)) this.#forget(vacancy);
  }

  /** Those that lie in no larger one. */
  get blocks(): Prefix6[] {
    return [...this.#blocks].filter((block) => this.blockOf(block) === block);
  }

  blockOf(prefix: Prefix6): Prefix6 | undefined {
    return this.#blocks.around(prefix)[0];
  }

  /** By address. */
  vacancies(): Iterable<Vacancy> {
    return this.#vacant;
  }

  /** The caller must make an obstacle of it. */
  take(name: Octets, use: PoolUse): Prefix6 | undefined {
    const own = this.#lastOf.get(ownerKey(name, use)) ?? [];
    return (
      this.#reuse(() => own.at(-1)) ??
      this.#reuse(() => (this.#vacancies.size >= this.maxVacancies ? this.#vacancies.takeOldest() : undefined)) ??
      this.#walk(this.#unused) ??
      this.#walk(this.#toReview) ??
      this.#reuse(() => this.#vacancies.takeOldest())
    );
  }

  /** Keeps a prefix for `name`, if it is one of this pool's. */
  keep({ network, length }: Prefix6, name: Octets, use: PoolUse, since: number): boolean {
    const vacancy = { network, length, name, use, since };
    if (length !== this.size || !this.blockOf(vacancy)) return false;
    const earlier = this.#vacant.get(vacancy);
    if (earlier) this.#forget(earlier);
    this.#vacancies.add(vacancy);
    this.#vacant.add(vacancy);
    this.watcher?.(vacancy, true);
    if (name === "") return true;
    const key = ownerKey(name, use);
    if (!this.#lastOf.get(key)?.push(vacancy)) this.#lastOf.set(key, [vacancy]);
    return true;
  }

  /** An obstacle has gone. */
  reconsider(prefix: Prefix6): void {
    for (let range = this.#skipped.overlapping(prefix); range; range = this.#skipped.overlapping(prefix)) {
      this.#skipped.delete(range);
      this.#toReview.push(cursorOver(range));
    }
  }

  #reuse(next: () => Vacancy | undefined): Prefix6 | undefined {
    for (let vacancy = next(); vacancy; vacancy = next()) {
      const prefix = { network: vacancy.network, length: vacancy.length };
      this.#forget(vacancy);
      if (!this.obstacle(prefix)) return prefix;
      this.#skipped.add(prefix);
    }
    return undefined;
  }

  #walk(cursors: Queue<Cursor>): Prefix6 | undefined {
    for (let cursor = cursors.at(0); cursor; cursors.shift(), cursor = cursors.at(0)) {
      while (cursor.next < cursor.end) {
        const prefix = { network: cursor.next, length: this.size };
        if (!this.blockOf(prefix)) {
          // A range for review may reach beyond the blocks.
          cursor.next = this.#nextBlock(prefix) ?? cursor.end;
          continue;
        }
        const obstacle = this.obstacle(prefix);
        // A wide one is passed in a single step.
        const { network, length } = obstacle && obstacle.length < this.size ? obstacle : prefix;
        cursor.next = network + span6(length);
        if (obstacle) this.#skipped.add({ network, length });
        else if (!this.#vacant.get(prefix)) return prefix;
      }
    }
    return undefined;
  }

  #nextBlock(prefix: Prefix6): bigint | undefined {
    for (const { network } of this.#blocks) if (network > prefix.network) return network;
    return undefined;
  }

  #forget(vacancy: Vacancy): void {
    this.#vacancies.delete(vacancy);
    this.#vacant.delete(vacancy);
    this.watcher?.(vacancy, false);
    if (vacancy.name === "") return;
    const key = ownerKey(vacancy.name, vacancy.use);
    const own = this.#lastOf.get(key) ?? [];
    if (own.at(-1) === vacancy) own.pop();
    else own.splice(own.indexOf(vacancy), 1);
    if (own.length === 0) this.#lastOf.delete(key);
  }
}
