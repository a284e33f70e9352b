// The part of settings.ts that is for PPP: the variables, and over them the lines of a group or an interface.

import { type Body, onlyValue } from "../config/block.js";
import { bindAddresses, type Configuration } from "../config/load.js";
import { pppRows } from "../config/ppp-rows.js";
import type { Settings } from "../config/variables.js";
import type { MppeTerms } from "../protocol/ppp/ccp.js";
import { ECHO_SPACING_MS } from "../protocol/ppp/keepalive.js";
import { Mppe } from "../protocol/ppp/mppe.js";
import { endpointAt, offerMultilink } from "../protocol/ppp/multilink.js";
import type { ServerSettings } from "../protocol/ppp/server.js";
import type { PppScopes } from "../session/ppp-scopes.js";

type PppLines = Body<typeof pppRows>;

const ms = (seconds: number): number => seconds * 1000;

/** Undefined where the variables alone speak, which limit the silence and not the echoes. */
function echoRetries({ idle_echo_timeout: limit }: Settings, lines: PppLines): number | undefined {
  const interval = onlyValue(lines.keepaliveInterval);
  if (lines.keepaliveRetries || interval === undefined) return onlyValue(lines.keepaliveRetries);
  return limit === 0 ? 0 : Math.max(2, Math.ceil(limit / interval) - 1);
}

/** As in l2tpns, `ppp_keepalive no` waits for no silence, so a long `echo_timeout` does not spread its echoes out. */
function echoAfterMs(settings: Settings, lines: PppLines): number {
  const wanted = ms(onlyValue(lines.keepaliveInterval) ?? settings.echo_timeout);
  const regardless = !settings.ppp_keepalive && echoRetries(settings, lines) === undefined;
  return regardless ? Math.min(wanted, ECHO_SPACING_MS) : wanted;
}

function mppeTerms(settings: Settings, lines: PppLines): MppeTerms | undefined {
  const use = onlyValue(lines.mppe) ?? settings.mppe;
  if (use === "no") return undefined;
  return {
    required: use === "require",
    lengths: settings.mppe_key_lengths.reduce((bits, length) => bits | Mppe[length], 0),
    stateless: settings.mppe_modes.includes("stateless"),
    stateful: settings.mppe_modes.includes("stateful"),
  };
}

/** Our endpoint discriminator is the same for every link, and on every node of a cluster. */
function multilink(settings: Settings, maxLinks: number): ServerSettings["multilink"] {
  const address = bindAddresses(settings)[0] || settings.iftun_address || settings.peer_address;
  return maxLinks === 0 ? undefined : { offer: offerMultilink(endpointAt(address)), maxLinks };
}

function serverSettings(settings: Settings, lines: PppLines): ServerSettings {
  const echoLossLimit = onlyValue(lines.echoLossLimit) ?? settings.echo_loss_limit;
  return {
    restartMs: ms(onlyValue(lines.restartTime) ?? settings.ppp_restart_time),
    maxConfigure: onlyValue(lines.maxConfigure) ?? settings.ppp_max_configure,
    maxFailure: onlyValue(lines.maxFailure) ?? settings.ppp_max_failure,
    setupMs: ms(onlyValue(lines.setupTimeout) ?? settings.ppp_setup_timeout),
    methods: onlyValue(lines.methods) ?? settings.radius_authtypes,
    chapName: settings.hostname,
    mppe: mppeTerms(settings, lines),
    multilink: multilink(settings, onlyValue(lines.maxLinks) ?? settings.multilink_max_links),
    rechallengeMs: ms(onlyValue(lines.rechallenge) ?? settings.ppp_rechallenge_interval),
    echoAfterMs: echoAfterMs(settings, lines),
    echoAlways: !settings.ppp_keepalive || echoLossLimit > 0,
    silenceLimitMs: ms(settings.idle_echo_timeout),
    echoRetries: echoRetries(settings, lines),
    echoLossLimit,
    echoLossWindow: onlyValue(lines.echoLossWindow) ?? settings.echo_loss_window,
  };
}

export function pppScopes({ settings, wanted: { blocks } }: Configuration): PppScopes {
  const byName = (bodies: ReadonlyMap<string, PppLines>): Map<string, ServerSettings> =>
    new Map(
      [...bodies]
        .filter(([, lines]) => Object.keys(lines).some((field) => field in pppRows))
        .map(([name, lines]) => [name, serverSettings(settings, lines)]),
    );
  return {
    ppp: serverSettings(settings, {}),
    pppByGroup: byName(blocks.groups),
    pppByInterface: byName(blocks.interfaces),
    pppOfPptp: serverSettings(settings, [...blocks.pptp.values()][0] ?? {}),
  };
}
