// `detach` uses node:child_process. This file needs a worker of its own for its mocks too.
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, afterEach, describe, expect, test, vi } from "vitest";

const { os, start } = vi.hoisted(() => ({ os: {}, start: vi.fn(() => new Promise(() => {})) }));
vi.mock("../../../src/os/addon.js", () => ({ addon: () => os }));
vi.mock("../../../src/daemon/daemon.js", () => ({ Daemon: { start } }));
vi.mock("../../../src/daemon/settings.js", () => ({ logSettings: () => ({}) }));
vi.mock("../../../src/os/log.js", () => ({ DaemonLog: class {}, oneLine: String }));
vi.mock("../../../src/config/load.js", () => ({
  loadConfiguration: () => ({ configuration: {}, findings: { lines: () => [] } }),
}));
vi.mock("../../../src/daemon/leftovers.js", () => ({ removeLeftovers: undefined }));
vi.mock("../../../src/daemon/stand-by.js", () => ({ StoppedWaiting: class {} }));

const dir = mkdtempSync(join(tmpdir(), "l2tpns-"));
const { env, title, execPath, execArgv, argv } = process;
afterAll(() => rmSync(dir, { recursive: true }));
afterEach(() => {
  Object.assign(process, { env, title, execPath, execArgv, argv });
  vi.restoreAllMocks();
  vi.useRealTimers();
});

/** The modules as a process with this environment would load them. */
async function launch(variables) {
  process.env = { ...variables };
  vi.resetModules();
  const own = await import("../../../src/daemon/process.js");
  return { ...own, ...(await import("../../../src/daemon/cluster/restart.js")) };
}

describe("under systemd, during a start that takes two minutes", () => {
  const UNIT = { NOTIFY_SOCKET: "@notify", WATCHDOG_USEC: "60000000", WATCHDOG_PID: String(process.pid) };

  /** What the manager has been told by each half minute. A file stands in for its socket. */
  async function told(variables) {
    const file = join(dir, "notify");
    writeFileSync(file, "");
    Object.assign(os, { socket: () => openSync(file, "a"), connect: () => 0, close: closeSync });
    const { run } = await launch(variables);
    vi.spyOn(process, "on").mockReturnThis();
    vi.useFakeTimers();
    start.mockClear();
    void run({});
    expect(start).toHaveBeenCalledOnce();
    return Array.from({ length: 4 }, () => {
      vi.advanceTimersByTime(30_000);
      const said = readFileSync(file, "utf8");
      writeFileSync(file, "");
      return said;
    });
  }

  test("a leader that has started again as a follower feeds the watchdog", async () => {
    os.exec = vi.fn(() => 0);
    (await launch(UNIT)).restart("startup-config");
    const handedOn = os.exec.mock.calls[0][1].toString().split("\0").slice(0, -1);
    const fed = "WATCHDOG=1".repeat(2);
    const variables = Object.fromEntries(handedOn.map((pair) => pair.split("=")));
    expect(await told(variables)).toEqual([`READY=1${fed}`, fed, fed, fed]);
  });

  test.each([{}, { L2TPNS_RESTARTED: "1" }])("a first start with %j does not claim to be ready", async (more) => {
    expect(await told({ ...UNIT, ...more })).toEqual(["", "", "", ""]);
  });
});

describe("-d fails with one line", () => {
  const script = (text) => ({ execArgv: ["-e", text] });

  // Node reports a few errors by an event. It throws the rest, of which ENOMEM is the usual one.
  test.each([
    [{ execPath: "/nowhere" }, 1, "l2tpns: cannot detach: no such file or directory"],
    [script("x".repeat(3 << 20)), 1, "l2tpns: cannot detach: argument list too long"],
    [script("process.kill(process.pid, 9)"), 1, "l2tpns: cannot start: it ended with SIGKILL; run it without -d"],
    [script("process.exit(7)"), 7, "l2tpns: cannot start: it ended with code 7; run it without -d"],
    [script("process.send({ lines: ['its own'], code: 1 }, () => process.exit(1))"), 1, "its own"],
  ])("%#", async (changes, code, line) => {
    const { detach } = await launch({});
    const said = vi.spyOn(console, "error").mockImplementation(() => {});
    Object.assign(process, { argv: [execPath], ...changes });
    expect(await detach()).toBe(code);
    // A `close` follows an `error`.
    await new Promise(setImmediate);
    expect(said.mock.calls).toEqual([[line]]);
  });
});
