// What would outlive the daemon.
import type { Accounting } from "../../aaa/accounting.js";
import { fromText, printableWord } from "../../protocol/bytes.js";
import type { StoreStatus } from "../../state/local/store.js";
import { type Command, jsonForm, type Output, row } from "../command.js";
import { type Data, kebabKeys } from "../json/data.js";

export interface StoreViews {
  readonly store: { status(): StoreStatus };
  readonly accounting: Pick<Accounting, "status">;
}

const line = (name: string, value: string | number): string => row([-21], [`${name}:`, value]);
const mib = (bytes: number): string => `${(bytes / 2 ** 20).toFixed(1)} MiB`;

function* show(views: StoreViews): Output {
  const { file, trouble, bytes, unsaved, batches } = views.store.status();
  if (file === undefined) yield line("Store", "none, since state_dir is empty");
  else {
    yield line("Store", printableWord(fromText(file)));
    yield line("  State", trouble === undefined ? "working" : `not being written: ${trouble}`);
    yield* [line("  Size", mib(bytes)), line("  Unsaved changes", unsaved), line("  Batches written", batches)];
  }
  const spool = views.accounting.status();
  yield* ["", line("Accounting", spool.state), line("  Unsent records", spool.records)];
  yield line("  Oldest", spool.records === 0 ? "none" : `${spool.oldestSeconds} s`);
  yield line("  Spool", `${mib(spool.bytes)} of ${mib(spool.maxBytes)}`);
  yield* [line("  Delivered", spool.delivered), line("  Shed", spool.shed), line("  Only in the log", spool.lost)];
}

function data({ store, accounting }: StoreViews): Data {
  const { file = null, trouble = null, bytes, unsaved, batches } = store.status();
  return { store: { file, trouble, bytes, unsaved, batches }, accounting: kebabKeys({ ...accounting.status() }) };
}

/** For the line that SIGUSR1 logs. */
export function storeSummary({ store, accounting }: StoreViews): string {
  const [{ file, trouble }, { records, oldestSeconds }] = [store.status(), accounting.status()];
  const state = file === undefined ? "none" : trouble === undefined ? "working" : "failing";
  return `unsent_accounting=${records} oldest_unsent=${oldestSeconds} store=${state}`;
}

export function storeCommands(views: StoreViews): Command[] {
  const help = "Show whether state is being stored, and how much accounting waits for RADIUS";
  return [
    {
      usage: "show store",
      help,
      place: "user",
      yields: true,
      run: () => show(views),
      json: jsonForm({}, () => data(views)),
    },
  ];
}
