// Scripts shorten keywords. The fixture has each released command's place, how far it yields, and its keywords.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { keywordsOf, Mismatch, match } from "../../../src/config/grammar.js";
import { rig } from "./rig.js";

const released = readFileSync(new URL("../../fixtures/released-commands.txt", import.meta.url), "utf8")
  .trim()
  .split("\n")
  .map((line) => line.split(" "))
  .map(([place, yields, ...words]) => ({ place, yields: Number(yields), usage: words.join(" ") }));

const blocks = [...new Set(released.map(({ place }) => place))].filter((place) => place !== "enable");

function meaning(commands, words) {
  const found = match(commands, words);
  return found instanceof Mismatch ? undefined : keywordsOf(found.command).join(" ");
}

test.each([["user", "enable"], ...blocks.map((place) => [place])])(
  "a short form in %s means what it did",
  (...places) => {
    const [then, now] = [released, rig().commands()].map((all) => all.filter(({ place }) => places.includes(place)));
    const forms = then
      .map(keywordsOf)
      .flatMap((words) => words.flatMap((word, at) => [...word].map((_, i) => words.with(at, word.slice(0, i + 1)))))
      .filter((words) => meaning(then, words));
    expect(forms.length).toBeGreaterThan(0);
    expect(
      forms.filter((words) => meaning(now, words) !== meaning(then, words)).map((words) => words.join(" ")),
    ).toEqual([]);
  },
);

/** What `help` lists in l2tpns 2.4.1. */
const listed = (text: string) => text.split(/,\s+/).map((command) => command.split(" "));
const ANYWHERE = listed("help, quit, logout, exit, history");
const USER = listed(`enable, uptime, write terminal, debug, no debug, show banana, show bgp, show cluster, show ipcache,
  show plugins, show pool, show radius, show session, show tbf, show throttle, show tunnels, show users, show version,
  show access-list, show histogram idle, show histogram open, show counters`);
const ENABLED = listed(`disable, configure terminal, show running-config, show remotelns-conf, clear counters, shutdown,
  reload, write memory, snoop, throttle, filter, suspend bgp, no snoop, no throttle, no filter, no suspend bgp,
  restart bgp, drop user, drop tunnel, drop session`);
const CONFIG = listed(`router bgp, load plugin, remove plugin, set, setforward, ip access-list standard,
  ip access-list extended, no ip access-list standard, no ip access-list extended`);
const CONFIGURE = ["enable", "configure terminal"];

test.each([
  ["before enable", [], USER],
  ["after enable", ["enable"], [...USER, ...ENABLED]],
  ["in configuration", CONFIGURE, CONFIG],
  ["under router bgp", [...CONFIGURE, "router bgp 1"], listed("neighbour, no neighbour")],
  ["in an access list", [...CONFIGURE, "ip access-list extended a"], listed("permit, deny")],
])("%s, the shortest form that l2tpns 2.4.1 takes of each command means the same here", async (_, way, own) => {
  const theirs = [...ANYWHERE, ...own];
  const { shell, type } = rig();
  await type(...way);
  const { block } = shell;
  /** What may follow it, and how it refuses nonsense, tell one command from another. */
  async function answer(words: string[]) {
    shell.block = block;
    return JSON.stringify([shell.describe(`${words.join(" ")} `), await type(`${words.join(" ")} 0 0 0 0 0 0 0`)]);
  }
  for (const words of theirs) {
    const shortest = words.map((word, at) => {
      const rivals = theirs.filter((other) => other[at] !== word && words.slice(0, at).every((w, i) => other[i] === w));
      const prefixes = [...word].map((_, i) => word.slice(0, i + 1));
      return prefixes.find((prefix) => !rivals.some((other) => other[at]?.startsWith(prefix))) ?? word;
    });
    const full = await answer(words);
    expect(full).not.toContain("Invalid command");
    expect(await answer(shortest), shortest.join(" ")).toBe(full);
  }
});
