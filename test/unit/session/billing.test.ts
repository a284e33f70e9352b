import { describe, expect, test, vi } from "vitest";
import { Protocol } from "../../../src/protocol/ppp/frame.js";
import { bytes } from "../../support/packets.js";
import { World } from "../../support/world/world.js";

const interimTimes = (world, name) =>
  world.radius
    .recordsOf(name)
    .filter((record) => record["Acct-Status-Type"] === "Interim-Update")
    .map((record) => record["Acct-Session-Time"]);
const gaps = (times) => times.slice(1).map((time, i) => time - times[i]);

describe("accounting", () => {
  test("one Start, Interims, and a Stop that is last, all with one id and the Class", async () => {
    const world = new World({ config: "set radius_interim 60" });
    world.radius.accept("alice", { Class: ["gold", "", "\xff\x00"] });
    const alice = await world.dial("alice");
    await world.pass(61_000);
    await alice.renegotiate();
    await alice.hangUp();
    await world.pass(130_000);
    expect(world.radius.statuses("alice").join()).toMatch(/^Start(,Interim-Update)+,Stop$/);
    const [start] = world.radius.records;
    const same = { "Acct-Session-Id": start["Acct-Session-Id"], Class: ["gold", "\xff\x00"] };
    for (const record of world.radius.records) expect(record).toMatchObject(same);
    expect(start).toMatchObject({ "Framed-IP-Address": "10.0.0.1", "NAS-IP-Address": "192.0.2.1" });
  });

  test("IPCP that starts again by itself gives no second Start", async () => {
    const world = new World();
    const alice = await world.dial("alice");
    alice.silent = true;
    alice.received.length = 0;
    await alice.send(Protocol.ipcp, bytes("0163 000a 0306 0a000001"));
    expect(world.forwardsTo("10.0.0.1")).toBe(0);
    await alice.send(Protocol.ipcp, Buffer.from(alice.received[0].payload).fill(2, 0, 1));
    expect([world.forwardsTo("10.0.0.1"), world.radius.statuses("alice")]).toEqual([alice.sid, ["Start"]]);
  });

  test("what calls for an Interim at once gives none before the Start, nor once the session has ended", async () => {
    const world = new World();
    const alice = await world.dial("alice", { silent: true });
    const session = world.control.sessions.get(alice.sid);
    // The spool would hide an Interim that a later record has overtaken.
    const submit = vi.spyOn(world.control.accounting, "submit");
    const prompt = () => {
      session.lineChanged({ txSpeed: 2, rxSpeed: 1 });
      session.report();
      return world.settle();
    };
    await prompt();
    alice.silent = false;
    await alice.renegotiate();
    await prompt();
    const finishBatch = world.holdWorker();
    alice.silent = true;
    session.end("administrator");
    await prompt();
    finishBatch();
    await world.pass(100);
    await prompt();
    expect(submit.mock.calls.map(([{ status }]) => status).join()).toBe("Start,Interim-Update,Interim-Update,Stop");
  });

  test("counters go past 32 bits, in Interims and in the Stop", async () => {
    const world = new World({ config: "set radius_interim 60" });
    const alice = await world.dial("alice");
    world.transfer(alice, { in: 2 ** 32 + 5, out: 3 * 2 ** 32 - 1 });
    await world.pass(60_100);
    await alice.hangUp();
    const totals = {
      "Acct-Input-Octets": 5,
      "Acct-Input-Gigawords": 1,
      "Acct-Output-Octets": 2 ** 32 - 1,
      "Acct-Output-Gigawords": 2,
      "Acct-Input-Packets": 1,
    };
    expect(world.radius.records).toMatchObject([{}, totals, totals]);
  });

  test("a session number that is used again starts from nothing, under a new id", async () => {
    const world = new World();
    const alice = await world.dial("alice");
    world.transfer(alice, { in: 500 });
    await alice.hangUp();
    await (await world.dial("bob")).hangUp();
    expect(world.radius.stopOf("bob")).toMatchObject({ "NAS-Port": alice.sid, "Acct-Input-Octets": 0 });
    expect(new Set(world.radius.records.map((record) => record["Acct-Session-Id"])).size).toBe(2);
  });

  test.each([
    [600, 60],
    [60, 600],
    [0, 60],
    [60, 0],
  ])("of radius_interim %i and Acct-Interim-Interval %i, the shorter that is set counts", async (ours, theirs) => {
    const world = new World({ config: `set radius_interim ${ours}` });
    world.radius.accept("alice", { "Acct-Interim-Interval": theirs });
    await world.dial("alice");
    await world.pass(600_000);
    expect(gaps(interimTimes(world, "alice"))).toEqual(Array(9).fill(60));
  });

  test("an Interim that goes out late does not delay the next", async () => {
    const world = new World({ config: "set radius_interim 60" });
    const { meter } = world.control.sessions.get((await world.dial("alice")).sid);
    const dueAt = meter.interimDeadline();
    world.control.accounting.submit = () => {};
    meter.interim(dueAt, dueAt + 1500);
    expect(meter.interimDeadline()).toBe(dueAt + 60_000);
  });

  test("those who log in together report at different times, and none late", async () => {
    const world = new World({ config: "set radius_interim 100" });
    const names = Array.from({ length: 20 }, (_, i) => `user${i}`);
    for (const name of names) await world.dial(name);
    await world.pass(100_100);
    const firsts = names.map((name) => interimTimes(world, name)[0]);
    expect(firsts.every((time) => time >= 50 && time <= 100)).toBe(true);
    expect(new Set(firsts).size).toBeGreaterThan(10);
  });

  test("an interval set by a reload counts at once, with no burst to catch up", async () => {
    const world = new World();
    await world.dial("alice");
    await world.pass(300_000);
    await world.reload({ config: "set radius_interim 60" });
    await world.pass(61_000);
    expect(interimTimes(world, "alice")).toEqual([300, 360]);
  });

  test("a reload never leaves a Start without its Stop, nor a Stop without its Start", async () => {
    const world = new World();
    const alice = await world.dial("alice");
    await world.reload({ config: "set radius_accounting no" });
    const bob = await world.dial("bob");
    await alice.hangUp();
    await world.reload({ config: "" });
    await bob.hangUp();
    expect([world.radius.statuses("alice"), world.radius.statuses("bob")]).toEqual([["Start", "Stop"], []]);
  });

  test("records outlast an outage, in order", async () => {
    const world = new World({ config: "set radius_interim 10" });
    const alice = await world.dial("alice");
    world.radius.down = true;
    await world.pass(45_000);
    await alice.hangUp();
    world.radius.down = false;
    await world.pass(40_000);
    expect(world.radius.statuses("alice").join()).toMatch(/^Start(,Interim-Update)*,Stop$/);
    expect(world.radius.stopOf("alice")["Acct-Session-Time"]).toBe(45);
  });
});

describe("while a worker is in the middle of a batch", () => {
  test("the Stop waits for what that batch counts, and the session's number is not given out", async () => {
    const world = new World();
    const alice = await world.dial("alice");
    const finishBatch = world.holdWorker();
    await alice.hangUp();
    expect((await world.dial("bob")).sid).not.toBe(alice.sid);
    await world.pass(100);
    world.transfer(alice, { out: 1400 });
    finishBatch();
    await world.pass(100);
    expect(world.radius.stopOf("alice")["Acct-Output-Octets"]).toBe(1400);
  });

  test("sessions that come and go still have each Start before its Stop, and that before the next Start", async () => {
    const world = new World();
    await world.dial("alice");
    const finishBatch = world.holdWorker();
    await world.dial("alice");
    await (await world.dial("alice")).hangUp();
    const submitted = [];
    world.control.accounting.submit = ({ status, account }) => submitted.push(`${status} ${account.port.number}`);
    finishBatch();
    await world.pass(1100);
    expect([submitted, world.leftovers()]).toEqual([["Stop 1", "Start 2", "Stop 2", "Start 3", "Stop 3"], []]);
  });

  test("a Start that had to wait still begins the Interims", async () => {
    const world = new World({ config: "set radius_interim 4" });
    const finishBatch = world.holdWorker();
    await world.dial("alice");
    finishBatch();
    await world.pass(4100);
    expect(world.radius.statuses("alice").slice(0, 2)).toEqual(["Start", "Interim-Update"]);
  });
});
