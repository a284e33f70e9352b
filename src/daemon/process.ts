// The daemon as a process: signals, detaching, and the exit code.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { loadConfiguration, type Sources } from "../config/load.js";
import { causeOf, explain, NEEDS_PRIVILEGE } from "../os/errors.js";
import { DaemonLog, oneLine } from "../os/log.js";
import { Netlink } from "../os/netlink.js";
import { ServiceManager } from "../os/notify.js";
import { hasRestarted, restart } from "./cluster/restart.js";
import { Daemon } from "./daemon.js";
import { removeLeftovers } from "./leftovers.js";
import { removePidFile, writePidFile } from "./pid-file.js";
import { limitHeapGrowth } from "./runtime.js";
import { logSettings } from "./settings.js";
import { StoppedWaiting } from "./stand-by.js";

/** What a detached daemon tells the process that started it: the lines to print, and the code to exit with. */
interface StartReport {
  readonly lines: readonly string[];
  readonly code: number;
}

const DETACHED = "L2TPNS_DETACHED";
/** A log reader that has stalled must not keep the process alive. */
const LOG_PATIENCE_MS = 1000;
/** Of sysexits.h. It tells systemd that starting again would not help. */
const EX_CONFIG = 78;

const manager = new ServiceManager(process.env);
const isDetached = (): boolean => process.env[DETACHED] !== undefined && process.send !== undefined;
/** systemd would take the end of the process that it started for the end of the service. */
export const mayDetach = (): boolean => !isDetached() && !manager.supervises && !hasRestarted();

/** Starts the daemon in a session of its own, and returns when it is ready or has failed. */
export async function detach(): Promise<number> {
  try {
    const child = spawn(process.execPath, [...process.execArgv, ...process.argv.slice(1)], {
      detached: true,
      stdio: ["ignore", "ignore", "ignore", "ipc"],
      env: { ...process.env, [DETACHED]: "1" },
    });
    // Node reports a few errors by an event, and throws the others, such as ENOMEM.
    await once(child, "spawn");
    return await outcomeOfStart(child);
  } catch (error) {
    console.error(`l2tpns: cannot detach: ${causeOf(error)}`);
    return 1;
  }
}

function outcomeOfStart(child: ChildProcess): Promise<number> {
  let reported = false;
  return new Promise((resolve) => {
    child.once("message", ({ lines, code }: StartReport) => {
      reported = true;
      for (const line of lines) console.error(line);
      if (code === 0) resolve(0);
    });
    child.once("close", (code, signal) => {
      if (!reported)
        console.error(`l2tpns: cannot start: it ended with ${signal ?? `code ${code}`}; run it without -d`);
      resolve(code || 1);
    });
  });
}

async function tellStarter(report: StartReport): Promise<number> {
  if (isDetached()) await new Promise((resolve) => process.send?.(report, resolve));
  else for (const line of report.lines) console.error(line);
  return report.code;
}

/** Signals that come during start-up wait for it, where by default they would kill the process. */
class Signals {
  readonly stop: Promise<NodeJS.Signals>;
  #daemon: Daemon | undefined;
  #reloadWanted = false;

  constructor() {
    this.stop = new Promise((resolve) => {
      for (const signal of ["SIGTERM", "SIGINT", "SIGQUIT"] as const) process.on(signal, resolve);
    });
    process.on("SIGHUP", () => {
      this.#reloadWanted = this.#daemon === undefined;
      this.#daemon?.reload();
    });
    // Unhandled, this one would open Node's debugger.
    process.on("SIGUSR1", () => this.#daemon?.logStatus());
  }

  deliverTo(daemon: Daemon | undefined): void {
    this.#daemon = daemon;
    if (this.#reloadWanted) daemon?.reload();
  }
}

async function stop(daemon: Daemon, how: "full" | "quiet", log: DaemonLog): Promise<void> {
  await daemon.stop(how).catch((error: unknown) => log.write("critical", `While stopping: ${causeOf(error)}`));
}

/** For a leader that has to give way. It returns only if it has been told to stop meanwhile, or cannot start again. */
async function startOver(daemon: Daemon, signals: Signals, log: DaemonLog, file: string): Promise<number> {
  log.write("notice", "Cluster: starting again, as a follower");
  await stop(daemon, "quiet", log);
  await Promise.race([log.close(), sleep(LOG_PATIENCE_MS)]);
  if (await Promise.race([signals.stop, nextTurn()])) return 0;
  try {
    restart(file);
  } catch (error) {
    console.error(`l2tpns: cannot start again: ${causeOf(error)}`);
  }
  return 1;
}

/** Whoever started the daemon must not wait with it, and must be able to stop it. */
async function standBy(notice: string, pidFile: string, signals: Signals): Promise<void> {
  if (pidFile !== "") {
    writePidFile(pidFile);
    process.once("exit", () => removePidFile(pidFile));
  }
  manager.ready();
  if (isDetached()) await tellStarter({ lines: [`l2tpns: ${notice}`], code: 0 });
  await signals.stop;
}

async function serve(daemon: Daemon, signals: Signals, log: DaemonLog, file: string): Promise<number> {
  const { node } = daemon;
  process.on("uncaughtException", (error) => daemon.fault(error));
  limitHeapGrowth();
  manager.ready();
  signals.deliverTo(daemon);
  const cause = await Promise.race([signals.stop, daemon.broken, ...(node ? [node.resigned] : [])]);
  signals.deliverTo(undefined);
  if (cause === undefined) return startOver(daemon, signals, log, file);
  manager.stopping();
  const broken = cause instanceof Error;
  // systemd stops a service by SIGQUIT, and one machine's reboot must not end the sessions of a whole cluster.
  const handsOver = node?.hasHeir && (broken || (manager.supervises && !daemon.toldToShutDown));
  // It restarts one by SIGTERM, whether or not anything is stored.
  const unkept = manager.supervises && !daemon.keepsSessions;
  const full = node?.leading !== false && !handsOver && (broken || unkept || cause === "SIGQUIT");
  const effect = full ? "ending every session" : "peers are not told";
  if (broken) log.write("critical", `Forwarding has failed: ${cause.message}; ${effect}`);
  else log.write("notice", `Stopping on ${cause}: ${effect}`);
  await stop(daemon, full ? "full" : "quiet", log);
  log.write("notice", "Stopped");
  await Promise.race([log.close(), sleep(LOG_PATIENCE_MS)]);
  return broken ? 1 : 0;
}

/** Runs until told to stop, and returns the exit code. */
export async function run(sources: Sources): Promise<number> {
  const signals = new Signals();
  process.title = "l2tpns";
  // To systemd it has been running all along, so the watchdog does not wait for this start.
  if (hasRestarted()) manager.ready();
  const { configuration, findings } = loadConfiguration(sources);
  if (!configuration) return tellStarter({ lines: findings.lines("error"), code: manager.supervises ? EX_CONFIG : 1 });
  let log: DaemonLog;
  let daemon: Daemon;
  try {
    log = new DaemonLog(logSettings(configuration.settings));
    daemon = await Daemon.start(sources, configuration, log, findings.lines(), (notice) =>
      standBy(notice, configuration.settings.pid_file, signals),
    );
  } catch (error) {
    if (error instanceof StoppedWaiting) return 0;
    return tellStarter({ lines: [`l2tpns: ${oneLine(explain("cannot start", error).message)}`], code: 1 });
  }
  const unlogged = isDetached() && configuration.settings.log_file === "";
  await tellStarter({ lines: unlogged ? ["l2tpns: with -d and no log_file, nothing is logged"] : [], code: 0 });
  if (isDetached()) process.chdir("/");
  return serve(daemon, signals, log, sources.file);
}

/** `--clean-up`: returns the exit code. */
export async function cleanUp(): Promise<number> {
  try {
    const names = await removeLeftovers(new Netlink());
    for (const name of names) console.log(`Removed ${name}, with its routes and hooks`);
    if (names.length === 0) console.log("No stopped daemon has left anything");
    return 0;
  } catch (error) {
    console.error(`l2tpns: ${explain("cannot clean up", error, { EPERM: NEEDS_PRIVILEGE }).message}`);
    return 1;
  }
}

/** `--check`: prints the findings, and returns the exit code. */
export function check(sources: Sources): number {
  const { findings } = loadConfiguration(sources);
  for (const line of findings.lines()) console.log(line);
  const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;
  const summary = `${counted(findings.errors, "error")}, ${counted(findings.warnings, "warning")}`;
  console.log(
    `${findings.errors === 0 ? "The configuration is valid" : "The configuration cannot be used"}: ${summary}`,
  );
  return findings.errors === 0 ? 0 : 1;
}
