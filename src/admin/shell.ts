import { blockKind, blockKinds } from "../config/block-kinds.js";
import { homeOf, resemblesHeading } from "../config/commands.js";
import { type Block, TOP } from "../config/draft.js";
import { DEAF } from "../config/findings.js";
import { Mismatch, match, matchFirst } from "../config/grammar.js";
import { splitLine } from "../config/words.js";
import { SLICE_MS } from "../control/data.js";
import type { DaemonLog, Log } from "../os/log.js";
import { type Caller, type Command, nameOfCommand, type Output, perform, Refused, type Screen } from "./command.js";
import { helpRow, hintsFor, isLiteral } from "./completion.js";
import { DebugStream } from "./debug.js";
import { MAX_FILTERS, makeFilter } from "./filters.js";
import { explainMismatch } from "./mismatch.js";
import type { Shell, Terminal } from "./terminal.js";

export interface ShellServices {
  readonly log: Log & Pick<DaemonLog, "watch">;
  commands(): readonly Command[];
  hostname(): string;
  /** A clock in milliseconds, to time the work by. */
  now(): number;
  fault(error: unknown): void;
}

const CODES_HINT = "% \\xNN stands for a byte only within $'...', as in $'mary\\x20ann'";

function modeName(block: Block): string {
  if (block.mode === "access-list") return `config-${block.kind === "standard" ? "std" : "ext"}-nacl`;
  return "name" in block ? `config-${blockKind(block.mode).prompt}` : "config";
}

/** One telnet user's place among the commands. */
export class CommandShell implements Shell, Caller {
  privileged = false;
  block: Block | undefined;
  readonly #closed = new AbortController();
  readonly screen: Screen = { show: (line) => this.terminal.notify(line), gone: this.#closed.signal, watchers: 0 };
  readonly #debug: DebugStream;
  readonly #everywhere: readonly Command[];
  readonly #own: readonly Command[];

  constructor(
    private readonly terminal: Terminal,
    private readonly services: ShellServices,
  ) {
    this.#debug = new DebugStream(services.log, (line) => terminal.notify(line));
    const silent = (usage: string, help: string, place: Command["place"], act: () => unknown): Command => ({
      usage,
      help,
      place,
      async run() {
        await act();
        return [];
      },
    });
    this.#everywhere = [
      { usage: "help", help: "List the commands", place: "user", run: () => this.#help() },
      silent("quit", "Disconnect", "user", () => terminal.hangUp()),
      silent("logout", "Disconnect", "user", () => terminal.hangUp()),
      silent("exit", "Leave this mode, or disconnect", "user", () => this.#exit()),
      { usage: "history", help: "List what has been typed", place: "user", run: () => this.#history() },
    ];
    this.#own = [
      silent("enable", "Allow the commands that change things", "user", async () => {
        this.privileged ||= await terminal.mayEnable();
      }),
      silent("disable", "Undo enable", "enable", () => Object.assign(this, { privileged: false })),
      silent("configure terminal", "Change the configuration", "enable", () => Object.assign(this, { block: TOP })),
      { ...silent("end", "Leave configuration", "config", () => this.leaveConfiguration()), yields: true },
      ...this.#debug.commands(),
    ];
  }

  get who(): string {
    return this.terminal.who;
  }

  get watching(): boolean {
    return this.#debug.asked || this.screen.watchers > 0;
  }

  get prompt(): string {
    const { block } = this;
    return `${this.services.hostname()}${block ? `(${modeName(block)})` : ""}${this.privileged ? "#" : ">"} `;
  }

  async run(line: string): Promise<void> {
    try {
      await this.#print(await this.#interpret(line));
    } catch (error) {
      if (!(error instanceof Refused)) this.services.fault(error);
      await this.terminal.print(error instanceof Refused ? error.lines : ["% Internal error; the log has more"]);
    }
  }

  describe(line: string): readonly string[] {
    const hints = hintsFor(this.#scopes(), line, this);
    if (hints.length > 0) return hints.map(helpRow);
    const words = splitLine(line, "terminal", DEAF)?.words ?? [];
    const found = matchFirst(this.#scopes(), words);
    return found instanceof Mismatch ? [this.#explain(found, words)] : [];
  }

  complete(line: string): readonly string[] {
    return hintsFor(this.#scopes(), line, this)
      .filter(isLiteral)
      .map(([word]) => word);
  }

  leaveConfiguration(): void {
    this.block = undefined;
  }

  close(): void {
    this.#debug.close();
    this.#closed.abort();
  }

  #in(...places: readonly Command["place"][]): Command[] {
    const all = [...this.#own, ...this.services.commands()];
    return [...this.#everywhere, ...all.filter((command) => places.includes(command.place))];
  }

  #offered(): Command[] {
    if (this.block) return this.#in("config", this.block.mode);
    return this.privileged ? this.#in("user", "enable") : this.#in("user");
  }

  /** Within a block its own commands come first, and then these of every mode: `e` is exit there, and not end. */
  #scopes(): Command[][] {
    const offered = this.#offered();
    const { mode = "config" } = this.block ?? {};
    return mode === "config"
      ? [offered]
      : [offered.filter(({ place }) => place === mode), [...this.#everywhere], offered];
  }

  /** After a mistyped heading, the lines that are pasted next must not join the block before it. */
  #mayHaveLeft({ depth }: Mismatch, words: readonly string[]): boolean {
    if (depth === 0) return resemblesHeading(words);
    const own = match(this.#scopes()[0] ?? [], words);
    return own instanceof Mismatch && own.depth < depth;
  }

  async #interpret(line: string): Promise<Output> {
    const refuse = (text: string): never => {
      throw new Refused(`% ${text}`);
    };
    const unreadable = (text: string): never => {
      if (this.block && resemblesHeading(line.trim().split(/\s+/))) this.block = TOP;
      return refuse(text);
    };
    const report = { error: unreadable, warn: () => {} };
    const { words = [], filters: stages = [] } = splitLine(line, "terminal", report) ?? {};
    if (words.length === 0) return [];
    const found = matchFirst(this.#scopes(), words);
    if (found instanceof Mismatch) {
      if (this.block && this.#mayHaveLeft(found, words)) this.block = TOP;
      throw this.#refusal(found, words);
    }
    // It may be the rest of a secret.
    if (stages.length > 0 && this.block) unreadable("a | outside quotes; put the value in quotes");
    if (stages.length > MAX_FILTERS) refuse(`more than ${MAX_FILTERS} filters`);
    const filters = await Promise.all(stages.map(makeFilter));
    const output = await perform(found.command, found.args, this, this.services.log);
    // Names are listed with such codes, and get pasted back.
    if (!this.block && /\\x[\da-f]{2}/i.test(line) && !line.includes("$'")) await this.terminal.print([CODES_HINT]);
    return filters.reduce((input, filter) => filter(input), output);
  }

  /** The first line is l2tpns's, which scripts look for. */
  #refusal(mismatch: Mismatch, words: readonly string[]): Refused {
    const invalid = `Invalid command "${words.slice(0, mismatch.depth + 1).join(" ")}"`;
    return new Refused(mismatch.kind === "incomplete" ? "Incomplete command" : invalid, this.#explain(mismatch, words));
  }

  #explain(mismatch: Mismatch, words: readonly string[]): string {
    const home = this.block && mismatch.kind === "unknown" ? homeOf(words) : undefined;
    if (home) return `% that belongs under ${home}`;
    // Outside configuration, a slip is more likely than a line from a named block.
    const elsewhere = ({ place }: Command): boolean =>
      this.block ? place === "user" || place === "enable" : !(place in blockKinds) && place !== "json";
    const known = [...this.#own, ...this.services.commands()].filter(elsewhere);
    return `% ${explainMismatch(mismatch, words, known, this)}`;
  }

  async #print(output: Output): Promise<void> {
    const { now } = this.services;
    let lines: string[] = [];
    let until = now() + SLICE_MS;
    for (const line of output) {
      if (line !== undefined) lines.push(line);
      if (now() < until) continue;
      if (!(await this.terminal.print(lines))) return;
      lines = [];
      until = now() + SLICE_MS;
    }
    await this.terminal.print(lines);
  }

  #exit(): void {
    if (!this.block) this.terminal.hangUp();
    this.block = this.block && this.block.mode !== "config" ? TOP : undefined;
  }

  #help(): Output {
    const rows = this.#offered().map((command) => helpRow([nameOfCommand(command), command.help]));
    return ["", "Commands available:", ...rows];
  }

  #history(): Output {
    const rows = this.terminal.history.slice(0, -1).map((line, i) => `${String(i).padStart(3)}. ${line}`);
    return ["", "Command history:", ...rows];
  }
}
