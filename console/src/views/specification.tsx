// Editing and applying the index specification. Apply names the specification that the edit began from, and the
// server refuses it if another is in force by then.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { asError, call, cutOff, stream } from "../api";
import { counted } from "../format";
import { useFetched, useTask } from "../hooks";
import type { Applying } from "../messages";
import { Editor } from "../parts/editor";
import { Notice } from "../parts/notice";
import type { Workspace } from "../workspace";

interface Edit {
  text: string;
  /** The specification in force that the user has seen, and means to replace. */
  base: string;
}

const HINT =
  "Paths, values, numbers, dates and words are indexed without one. It adds conversions, fields and unique keys.";

async function fetchSpecification(collection: string, signal: AbortSignal): Promise<string> {
  return (await call<{ specification: string }>("GetIndexes", { collection }, signal)).specification;
}

/** Gives the warnings once the edit is in force, or else the newer specification that has kept it out. */
async function applyEdit(
  collection: string,
  { text, base }: Edit,
  onProgress: (line: string) => void,
  signal: AbortSignal,
): Promise<{ warnings: string[] } | { newer: string }> {
  const request = { collection, specification: text, expected_specification: base };
  try {
    for await (const { progress, done, warnings } of stream<Applying>("ApplyIndexes", request, signal)) {
      if (done) return { warnings };
      onProgress(`${progress?.stage}: ${progress?.segments_done} of ${counted(progress?.segments ?? 0, "segment")}`);
    }
    throw cutOff();
  } catch (error) {
    // Documents that break the specification give the same code as a change does.
    if (asError(error).code !== "FAILED_PRECONDITION") throw error;
    const newer = await fetchSpecification(collection, signal);
    if (newer === base) throw error;
    return newer === text ? { warnings: [] } : { newer };
  }
}

interface ConflictProps {
  newer: string;
  onReplace: () => void;
  onAdopt: () => void;
}

function Conflict({ newer, onReplace, onAdopt }: ConflictProps): VNode {
  return (
    <section class="conflict" aria-label="Newer specification">
      <p role="alert" class="notice">
        Your text was not applied: the specification has changed since this page fetched it. Before you replace the
        newer one, copy what you want to keep of it into your text.
      </p>
      <h3>Now in force</h3>
      {newer.trim() ? <pre>{newer}</pre> : <p class="quiet">It declares nothing.</p>}
      <div class="row">
        <button type="button" onClick={onReplace}>
          Replace it with my text
        </button>
        <button type="button" onClick={onAdopt}>
          Discard my text
        </button>
      </div>
    </section>
  );
}

export function Specification({ collection, revision }: Workspace): VNode {
  const stored = useFetched((signal) => fetchSpecification(collection, signal), [revision]);
  const [[edit, setEdit], [newer, setNewer]] = [useState<Edit>(), useState<string>()];
  const [[news, setNews], task] = [useState<string[]>([]), useTask()];
  const shown = edit ?? { text: stored.value ?? "", base: stored.value ?? "" };
  const setText = (text: string): void => setEdit((old) => ({ ...(old ?? shown), text }));
  const isReady = (edit ?? stored.value) !== undefined && !task.isBusy;
  const apply = (own: Edit): void => {
    if (!isReady) return;
    setEdit(own);
    setNewer(undefined);
    setNews([]);
    task.start(async (signal) => {
      const outcome = await applyEdit(collection, own, (line) => setNews([line]), signal);
      if ("newer" in outcome) {
        setNews([]);
        setNewer(outcome.newer);
      } else {
        setNews(["It is in force.", ...outcome.warnings.map((warning) => `warning: ${warning}`)]);
        setEdit((latest) => ({ ...(latest ?? own), base: own.text }));
      }
    });
  };
  const adopt = (text: string): void => {
    setEdit({ text, base: text });
    setNewer(undefined);
  };
  const suggest = (): void =>
    task.start(async (signal) => {
      const advice = await call<{ specification: string; proposals: number }>("SuggestIndexes", { collection }, signal);
      if (advice.proposals > 0) setText(advice.specification);
      setNews([
        advice.proposals
          ? `${counted(advice.proposals, "proposal")}, not yet applied.`
          : "There is nothing to suggest.",
      ]);
    });
  return (
    <section class="panel" aria-label="Index specification" aria-busy={!isReady}>
      <h2>Index specification</h2>
      <Editor
        label="Specification"
        language="toml"
        hint={HINT}
        text={shown.text}
        onChange={setText}
        onSubmit={(text) => apply({ ...shown, text })}
      />
      <div class="row">
        <button type="button" class="main" disabled={!isReady} onClick={() => apply(shown)}>
          Apply
        </button>
        <button type="button" disabled={!isReady} onClick={suggest}>
          Suggest
        </button>
      </div>
      <Notice error={task.error ?? (edit ? undefined : stored.error)} />
      {!task.error && news.map((line) => <p role="status">{line}</p>)}
      {newer !== undefined && (
        <Conflict newer={newer} onReplace={() => apply({ ...shown, base: newer })} onAdopt={() => adopt(newer)} />
      )}
    </section>
  );
}
