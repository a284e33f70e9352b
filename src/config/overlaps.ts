// Which of many runs of addresses overlap, at the cost of sorting them.
import { lastOf6, type Prefix6 } from "../protocol/addresses6.js";

/** Both ends are in it. */
interface Run<Address> {
  readonly first: Address;
  readonly last: Address;
}

/** Pairs of which the second starts within the first. Each that overlaps any other is in at least one pair. */
export function overlaps<T, Address extends number | bigint>(
  all: readonly T[],
  runOf: (each: T) => Run<Address>,
): [earlier: T, later: T][] {
  const runs = all.map((each) => ({ each, run: runOf(each) }));
  runs.sort(({ run: a }, { run: b }) => (a.first === b.first ? 0 : a.first < b.first ? -1 : 1));
  const pairs: [T, T][] = [];
  let furthest: (typeof runs)[number] | undefined;
  for (const next of runs) {
    if (furthest && next.run.first <= furthest.run.last) pairs.push([furthest.each, next.each]);
    if (!furthest || next.run.last > furthest.run.last) furthest = next;
  }
  return pairs;
}

/** The same for IPv6 prefixes, where the second lies wholly within the first. */
export function overlaps6<T>(all: readonly T[], prefixOf: (each: T) => Prefix6): [outer: T, inner: T][] {
  const widestFirst = all.toSorted((a, b) => prefixOf(a).length - prefixOf(b).length);
  return overlaps(widestFirst, (each) => {
    const prefix = prefixOf(each);
    return { first: prefix.network, last: lastOf6(prefix) };
  });
}
