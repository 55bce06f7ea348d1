// Writing a query, running it, and keeping or sharing it.

import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { type Draft, linkTo, pastDrafts, remember, requestOf } from "../draft";
import { shortened } from "../format";
import { useTask } from "../hooks";
import { Bench } from "../parts/bench";
import { batches } from "../values";
import type { Workspace } from "../workspace";
import { type Result, Results } from "./results";

/** Past this, the query is stopped. An item counts as its characters and so many more. */
const MOST_WEIGHT = 200_000_000;
const ITEM_WEIGHT = 80;
const RENDERING_INTERVAL_MS = 150;

export function QueryView(workspace: Workspace): VNode {
  const { collection, draft, setDraft, runs } = workspace;
  const [task, [result, setResult], [shared, setShared]] = [useTask(), useState<Result>(), useState<Draft>()];
  const submit = (own: Draft): void => {
    remember(own);
    setResult(undefined);
    task.start(async (signal) => {
      const [request, started] = [requestOf(collection, own), performance.now()];
      const growing: Result = { request, started, values: [], elapsed: 0, isCut: false };
      const show = (): void => setResult({ ...growing, elapsed: performance.now() - started });
      let [weight, shown] = [0, 0];
      show();
      try {
        for await (const { values, stats } of batches(request, signal)) {
          for (const value of values) {
            growing.values.push(value);
            weight += value.text.length + ITEM_WEIGHT;
          }
          [growing.stats, growing.isCut] = [stats, !stats && weight > MOST_WEIGHT];
          if (growing.isCut) break;
          if (performance.now() - shown > RENDERING_INTERVAL_MS) {
            shown = performance.now();
            show();
          }
        }
      } finally {
        if (!signal.aborted) show();
      }
    });
  };
  useEffect(() => void (runs > 0 && submit(draft)), [runs]);
  const share = (): void => {
    history.replaceState(null, "", linkTo(collection, draft));
    setShared(draft);
    // Only a secure page has a clipboard. The address bar has the link in any case.
    navigator.clipboard?.writeText(location.href).catch(() => undefined);
  };
  const past = pastDrafts();
  return (
    <>
      <Bench workspace={workspace} task={task} action="Run" onSubmit={submit}>
        <button type="button" onClick={share}>
          Share
        </button>
        <select
          aria-label="History"
          value=""
          onChange={(event) => setDraft(past[Number(event.currentTarget.value)] ?? draft)}
        >
          <option value="" disabled>
            History
          </option>
          {past.map((own, index) => (
            <option value={index}>{shortened(own.text, 90)}</option>
          ))}
        </select>
        {shared === draft && <span class="quiet">The address bar has the link.</span>}
      </Bench>
      {result && (result.values.length > 0 || !task.error) && (
        <Results key={result.started} result={result} isBusy={task.isBusy} />
      )}
    </>
  );
}
