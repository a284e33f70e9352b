import { describe, expect, test, vi } from "vitest";
import { World } from "../../support/world/world.js";

describe("logging in", () => {
  test.each(["pap", "chap"])("a refused %s login hears the Reply-Message, and is not billed", async (method) => {
    const world = new World({ config: `set radius_authtypes ${method}` });
    world.radius.reject("alice", { "Reply-Message": "Pay your bill" });
    world.radius.reject("bob");
    const failures = [(await world.dial("alice")).failure, (await world.dial("bob")).failure];
    expect(failures).toMatchObject([{ detail: "Pay your bill" }, { detail: "Authentication failed" }]);
    await world.pass(1100);
    expect([world.radius.records, world.leftovers()]).toEqual([[], []]);
  });

  test("a local user is neither sent to RADIUS nor billed there", async () => {
    const world = new World({ subscribers: "alice * password 10.9.9.9" });
    const alice = await world.dial("alice");
    expect(alice.address).toBe("10.9.9.9");
    await alice.hangUp();
    expect([world.radius.requests, world.radius.records, world.leftovers()]).toEqual([[], [], []]);
  });

  test("a login that RADIUS does not answer is refused, and told why", async () => {
    const world = new World({ config: "set radius_tries 1" });
    world.radius.down = true;
    const alice = await world.dial("alice");
    await world.pass(4200);
    expect([alice.failure.detail, world.leftovers()]).toEqual(["No answer from RADIUS", []]);
  });

  test.each([
    ["", true],
    ["set radius_require_message_authenticator yes", false],
  ])("with %j an Access-Accept that is not signed lets the client in: %s", async (config, up) => {
    const world = new World({ config });
    expect([(await world.dial("alice")).up, world.drops.total("bad_radius_reply")]).toEqual([up, Number(!up)]);
  });

  test("a client that hangs up while RADIUS is being asked gets no address", async () => {
    const world = new World();
    const send = vi.spyOn(world.radius, "send").mockImplementationOnce(() => {});
    await (await world.dial("alice")).hangUp();
    world.radius.send(...send.mock.calls[0]);
    await world.settle();
    expect([world.radius.requests.length, world.leftovers()]).toEqual([1, []]);
  });

  test.each([
    [{ "Filter-Id": "adult.out" }, /access list "adult" is not defined/],
    [{ "Framed-IP-Address": "192.0.2.1" }, /one of our own/],
    [{ "Session-Timeout": 0 }, /Session-Timeout reached \(it is 0\)/],
  ])("%j refuses the login, and costs the name's older session nothing", async (profile, reason) => {
    const world = new World();
    const older = await world.dial("alice");
    world.radius.accept("alice", profile);
    expect((await world.dial("alice")).failure.ending).toBe("loginRejected");
    expect([world.log.matching(reason).length, older.up]).toEqual([1, true]);
  });

  test("the profile's DNS servers come before the configured ones", async () => {
    const world = new World({ config: "set primary_dns 192.0.2.53\nset secondary_dns 192.0.2.54" });
    world.radius.accept("alice", { "Ascend-Client-Primary-DNS": "203.0.113.53" });
    expect((await world.dial("alice")).agreed.dns).toEqual(["203.0.113.53", "192.0.2.54"]);
  });

  test.each([
    ["", "192.0.2.1"],
    ["set peer_address 192.0.2.7", "192.0.2.7"],
    ["set iftun_address 192.0.2.8", "192.0.2.9"],
  ])("with %j our address in IPCP is %s", async (config, server) => {
    const world = new World({ config });
    world.control.setMachineAddresses([], 0xc000_0209);
    expect((await world.dial("alice")).agreed.server).toBe(server);
  });

  test("a client that renegotiates keeps its address and its one Start", async () => {
    const world = new World();
    const alice = await world.dial("alice");
    await alice.renegotiate();
    expect([alice.address, world.forwardsTo("10.0.0.1")]).toEqual(["10.0.0.1", alice.sid]);
    expect([world.radius.requests.length, world.radius.statuses("alice")]).toEqual([2, ["Start"]]);
  });

  test("a client that renegotiates under another name is ended", async () => {
    const world = new World();
    await (await world.dial("alice")).renegotiate("bob");
    await world.pass(1100);
    expect([world.radius.statuses("alice"), world.leftovers()]).toEqual([["Start", "Stop"], []]);
  });
});

describe("a name that is already logged in", () => {
  test("the new login replaces a ghost, whose clean-up leaves the new routes alone", async () => {
    const world = new World();
    world.radius.accept("alice", { "Framed-IP-Address": "10.9.9.9", "Framed-Route": "172.16.0.0/24" });
    const router = world.pppoeClient();
    const ghost = await router.dial("alice");
    ghost.silent = true;
    const alice = await router.dial("alice");
    await world.pass(2000);
    expect([ghost.farewell, world.radius.statuses("alice")]).toEqual([
      "Replaced by a newer login",
      ["Start", "Stop", "Start"],
    ]);
    expect([world.forwardsTo("10.9.9.9"), world.forwardsTo("172.16.0.5")]).toEqual([alice.sid, alice.sid]);
    expect(world.kernelRoutes).toEqual(["10.0.0.0/24", "10.9.9.9/32", "172.16.0.0/24"]);
  });

  test.each([
    ["", false, "10.0.0.1"],
    ["set allow_duplicate_users yes", true, "10.0.0.2"],
    ['set guest_account "visitor, aLICE"', true, "10.0.0.2"],
    ["set guest_account visitor", false, "10.0.0.1"],
  ])("with %j and another letter case, the older stays: %s", async (config, stays, address) => {
    const world = new World({ config });
    const [older, newer] = [await world.dial("Alice"), await world.dial("alice")];
    expect([older.up, newer.address]).toEqual([stays, address]);
  });

  test("a wrong password does not end the session", async () => {
    const world = new World({ subscribers: "alice * password" });
    const alice = await world.dial("alice");
    expect([(await world.dial("alice", { password: "guess" })).up, alice.up]).toEqual([false, true]);
  });
});
