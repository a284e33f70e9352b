import { describe, expect, test } from "vitest";
import { World } from "../../support/world/world.js";
import { restart } from "./rig.js";

describe("counters", () => {
  const billed = async (world: World, alice) => {
    await alice.hangUp();
    return world.radius.stopOf("alice")["Acct-Input-Octets"];
  };

  test.each([
    ["a stop loses nothing", "SIGTERM", 2 ** 32 + 70],
    ["a crash loses what came after the last checkpoint", "kill -9", 2 ** 32 + 50],
  ] as const)("%s", async (_, signal, octets) => {
    const world = new World();
    const alice = await world.dial("alice");
    world.transfer(alice, { in: 2 ** 32 + 50 });
    await world.pass(1000);
    world.transfer(alice, { in: 20 });
    await restart(world, signal);
    expect((await billed(world, alice)) + 2 ** 32 * world.radius.stopOf("alice")["Acct-Input-Gigawords"]).toBe(octets);
  });

  test("what an Interim has reported is never lost", async () => {
    const world = new World();
    const alice = await world.dial("alice");
    world.transfer(alice, { in: 50 });
    await world.pass(1000);
    world.transfer(alice, { in: 20 });
    world.control.sessions.get(alice.sid).report();
    await world.settle();
    await restart(world, "kill -9");
    expect(await billed(world, alice)).toBe(70);
  });

  test("a restored session that has sent only data still has its last Interim at a stop", async () => {
    const world = new World();
    const alice = await world.dial("alice");
    alice.silent = true;
    await restart(world, "kill -9");
    await world.pass(100);
    world.transfer(alice, { in: 9 });
    await restart(world, "SIGTERM");
    await world.pass(100);
    expect(world.radius.recordsOf("alice").at(-1)).toMatchObject({ "Acct-Input-Octets": 9 });
  });

  test("those of a session are not given to the next that has its number", async () => {
    const world = new World();
    const bob = await world.dial("bob");
    world.transfer(bob, { in: 50 });
    await world.pass(1000);
    await bob.hangUp();
    const alice = await world.dial("alice");
    await restart(world, "kill -9");
    expect([alice.sid, await billed(world, alice)]).toEqual([bob.sid, 0]);
  });

  test("sessions that only echo cost no write but the server's own, and an empty server none", async () => {
    const world = new World();
    const alice = await world.dial("alice");
    const writesIn = async (ms: number) => {
      const before = world.journal.writes;
      await world.pass(ms);
      return world.journal.writes - before;
    };
    expect(await writesIn(60_000)).toBe(60);
    await alice.hangUp();
    expect(await writesIn(60_000)).toBe(0);
  });
});
