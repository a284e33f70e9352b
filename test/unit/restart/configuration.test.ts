import { describe, expect, test } from "vitest";
import { ACCESS_INTERFACE } from "../../support/world/files.js";
import { World } from "../../support/world/world.js";
import { bounds, LIST, POOLS6, restart } from "./rig.js";

describe("a changed configuration", () => {
  const moved = { interfaces: [{ ...ACCESS_INTERFACE, mac: 0x0200_0000_0002 }] };

  test.each([
    ["its access list is gone", { files: { config: "" } }, /access list "one" is not defined/, true],
    ["its address is now ours", { files: { config: `${LIST}set iftun_address 10.0.0.1` } }, /now one of our own/, true],
    [
      "its VLAN is not served",
      { files: { config: `${LIST}pppoe interface access0\n vlan 7` } },
      /no longer served/,
      true,
    ],
    ["its interface has another address", moved, /access0 has another address/, true],
    ["its interface is gone", { interfaces: [] }, /PPPoE interface is gone/, false],
  ])("ends a session if %s, and keeps the others", async (_, how, reason, told) => {
    const world = new World({ config: LIST });
    world.radius.accept("alice", { "Filter-Id": "one.in" });
    const alice = await world.dial("alice");
    const bob = await (await world.lac().connect()).dial("bob");
    expect(await restart(world, "SIGTERM", 0, how)).toEqual({ sessions: 1, tunnels: 1, closed: 1 });
    expect([bounds(world, "alice"), world.log.matching(reason).length, !alice.up]).toEqual([
      ["Start", "Stop"],
      1,
      told,
    ]);
    expect([world.forwardsTo("10.0.0.1"), world.forwardsTo("10.0.0.2")]).toEqual([0, bob.sid]);
  });

  test("keeps a session whose pools have gone, with routes of its own", async () => {
    const world = new World({ config: POOLS6 });
    const alice = await world.dial("alice", { ipv6: true });
    await restart(world, "SIGTERM", 0, { files: { config: "", pool: "10.1.0.0/24" } });
    expect(world.kernelRoutes).toEqual(["10.0.0.1/32", "10.1.0.0/24", "2001:db8:1::/48", "2001:db8:2::/48"]);
    await alice.hangUp();
    expect([world.leftovers(), world.journal.count("sticky")]).toEqual([[], 0]);
  });
});
