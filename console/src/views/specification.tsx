// Editing and applying the index specification.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { call, cutOff, stream } from "../api";
import { counted } from "../format";
import { useFetched, useTask } from "../hooks";
import type { Applying } from "../messages";
import { Editor } from "../parts/editor";
import { Notice } from "../parts/notice";

export function Specification({ collection }: { collection: string }): VNode {
  const stored = useFetched((signal) => call<{ specification: string }>("GetIndexes", { collection }, signal), []);
  const [[edited, setText], [news, setNews], task] = [useState<string>(), useState<string[]>([]), useTask()];
  const text = edited ?? stored.value?.specification ?? "";
  // Applying before the stored one is known would replace it unseen.
  const isReady = stored.value !== undefined && !task.isBusy;
  const apply = (specification: string): void => {
    if (!isReady) return;
    task.start(async (signal) => {
      for await (const { progress, done, warnings } of stream<Applying>(
        "ApplyIndexes",
        { collection, specification },
        signal,
      )) {
        if (done) return setNews(["It is in force.", ...warnings.map((warning) => `warning: ${warning}`)]);
        setNews([`${progress?.stage}: ${progress?.segments_done} of ${counted(progress?.segments ?? 0, "segment")}`]);
      }
      throw cutOff();
    });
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
  const hint =
    "Paths, values, numbers, dates and words are indexed without one. It adds conversions, fields and unique keys.";
  return (
    <section class="panel" aria-label="Index specification" aria-busy={!isReady}>
      <h2>Index specification</h2>
      <Editor label="Specification" language="toml" hint={hint} text={text} onChange={setText} onSubmit={apply} />
      <div class="row">
        <button type="button" class="main" disabled={!isReady} onClick={() => apply(text)}>
          Apply
        </button>
        <button type="button" disabled={!isReady} onClick={suggest}>
          Suggest
        </button>
      </div>
      <Notice error={stored.error ?? task.error} />
      {!task.error && news.map((line) => <p role="status">{line}</p>)}
    </section>
  );
}
