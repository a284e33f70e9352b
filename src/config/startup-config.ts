// Reading startup-config.
import { titleOf } from "./block.js";
import { blockKind, NO_BLOCKS } from "./block-kinds.js";
import { checkTogether } from "./checks.js";
import type { ConfigCommand, Voice } from "./command.js";
import { CONFIG_COMMANDS, homeOf, runConfigCommand, variableNamed } from "./commands.js";
import { type Block, Draft } from "./draft.js";
import { type Findings, nearest, quoted, quotedIfLike, type Reporter } from "./findings.js";
import { Mismatch, matchFirst } from "./grammar.js";
import { linesOf } from "./text-file.js";
import { DEFAULTS } from "./variables.js";
import { splitLine } from "./words.js";

const EXIT: ConfigCommand = { usage: "exit", arguments: [0, 0] };
const END: ConfigCommand = { usage: "end", arguments: [0, 0], yields: true };
const commands: readonly ConfigCommand[] = [...CONFIG_COMMANDS, EXIT, END];
const scopes = new Map<Block["mode"], readonly (readonly ConfigCommand[])[]>();

/** The same as on the CLI: a block's own lines, then `exit`, then all that may stand there. */
function scopesOf(mode: Block["mode"]): readonly (readonly ConfigCommand[])[] {
  const known = scopes.get(mode);
  if (known) return known;
  const offered = commands.filter(({ within = mode }) => within === mode);
  const made = mode === "config" ? [offered] : [offered.filter(({ within }) => within), [EXIT], offered];
  scopes.set(mode, made);
  return made;
}

function describe({ kind, depth, choices }: Mismatch, words: readonly string[]): string {
  const word = words[depth] ?? "";
  if (kind === "incomplete") return `incomplete command; expected ${choices.join(" or ")}`;
  if (kind === "ambiguous") return `${quoted(word)} could be ${choices.join(" or ")}`;
  const [typed = ""] = word.split("=");
  const name = depth === 0 ? variableNamed(typed) : undefined;
  const home = name ? undefined : homeOf(words);
  if (home) return `this line belongs under ${home}`;
  const like = name ?? nearest(typed, choices);
  return `unknown command word${quotedIfLike(typed, like)}; the nearest is "${name ? `set ${name}` : like}"`;
}

function voiceOf(report: Reporter): Voice {
  return { reply: () => {}, passOver: (_reply, warning) => void (warning && report.warn(warning)), ...report };
}

/** @param base the values of variables that the file does not set */
export function parseStartupConfig(bytes: Buffer, file: string, findings: Findings, base = DEFAULTS): Draft {
  const draft = new Draft({ settings: base, plugins: [], accessLists: new Map(), blocks: NO_BLOCKS });
  /** Where an `exit` would have made l2tpns skip the rest. */
  let strayExit: Reporter | undefined;
  for (const line of linesOf(bytes)) {
    const report = findings.at(file, line.number);
    const words = splitLine(line.text, "startup-config", report)?.words ?? [];
    if (words.length === 0) continue;
    strayExit?.warn("the lines after this exit are applied; l2tpns 2.4.1 skipped them");
    strayExit = undefined;
    const { block } = draft;
    const found = matchFirst(scopesOf(block.mode), words);
    if (found instanceof Mismatch) {
      report.error(describe(found, words));
      continue;
    }
    if (found.command === EXIT) {
      if (block.mode === "config") strayExit = report;
      else if (block.mode === "access-list") draft.place(`list ${block.name}`, line.number);
      else if ("name" in block) draft.place(`block ${titleOf(blockKind(block.mode), block.name)}`, line.number);
    }
    runConfigCommand(found.command, draft, found.args, voiceOf(report), line);
  }
  checkTogether(draft, (subject) => findings.at(file, draft.places.get(subject)?.at(-1)));
  return draft;
}
