import { describe, expect, test } from "vitest";
import { World } from "../../support/world/world.js";
import { bounds } from "./rig.js";

describe("a bad record", () => {
  async function damaged(kind: string, damage: (value) => unknown) {
    const world = new World();
    const [alice, bob] = [await (await world.lac().connect()).dial("alice"), await world.dial("bob")];
    await world.stop();
    const [[key, value]] = world.journal.of(kind);
    world.journal.put(kind, key, () => damage(value));
    await world.settle();
    await world.start();
    await world.pass(1000);
    return { world, alice, bob };
  }

  test.each([
    ["of a session, whose PPP is damaged", "session", (value) => value.with(20, "x"), /its PPP is not a list/],
    ["of its tunnel", "tunnel", () => ({}), /tunnel \d+ is gone/],
  ])("%s costs that session, which gets its Stop", async (_, kind, damage, reason) => {
    const { world, bob } = await damaged(kind, damage);
    expect([bounds(world, "alice"), world.log.matching(reason).length]).toEqual([["Start", "Stop"], 1]);
    await bob.hangUp();
    expect([world.radius.stopOf("bob")["Acct-Terminate-Cause"], world.journal.count("session")]).toEqual([
      "User-Request",
      0,
    ]);
  });

  test("of which nothing can be read is named in the log, and deleted", async () => {
    const { world } = await damaged("session", () => ["x"]);
    expect(world.log.matching(/Stored session "1" is lost.*field 1 of its session/)).toHaveLength(1);
    expect([world.control.sessions.count, world.journal.count("session")]).toEqual([1, 1]);
  });

  test("is not one that has fields of a later release at its end", async () => {
    const { world } = await damaged("session", (value) => [...value, ["more"]]);
    expect(world.control.sessions.count).toBe(2);
  });
});
