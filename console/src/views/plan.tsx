// A query's plan as a picture: for each step its filter, the shards and the coordinator, and then the residual.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { call } from "../api";
import { type Draft, requestOf } from "../draft";
import { counted, duration } from "../format";
import { useTask } from "../hooks";
import type { Explanation, PlanNote, PlanStep } from "../messages";
import { Bench } from "../parts/bench";
import type { Workspace } from "../workspace";

function Tests({ notes }: { notes: PlanNote[] }): VNode {
  const test = ({ expression, index, reason, remedy }: PlanNote): VNode => (
    <li class={index ? "good" : "warn"}>
      <code>{expression}</code>
      <span class="verdict">{index ? `index of ${index}` : `no index: ${reason}`}</span>
      {remedy && <span class="quiet">{remedy}</span>}
    </li>
  );
  return <ul class="tests">{notes.map(test)}</ul>;
}

function Step({ step, total }: { step: PlanStep; total: number }): VNode {
  const { stats } = step;
  return (
    <section class="panel" aria-label={`Step ${step.number}`}>
      <div class="row">
        <h2>Step {step.number}</h2>
        <code class="wide">{step.filter}</code>
      </div>
      <div class="flow">
        <div class="stage">
          <h3>Filter</h3>
          <p>{step.exact ? "Exact, from indexes" : "Candidates are read to decide"}</p>
          <Tests notes={step.tests} />
          {stats && <strong>{counted(stats.candidates, "candidate")} passed</strong>}
        </div>
        <div class="stage">
          <h3>Shards</h3>
          <p>{step.on_shards}</p>
          {stats && (
            <strong>{`${counted(stats.documents_read, "document")} read, in ${counted(stats.fragments_read, "fragment")}`}</strong>
          )}
        </div>
        <div class="stage">
          <h3>Coordinator</h3>
          <p>{step.on_coordinator}</p>
          {stats && <strong>{`${duration(stats.elapsed_ms)} for ${counted(stats.runs, "run")}`}</strong>}
          {stats && <meter aria-label="Share of the time" value={stats.elapsed_ms} max={total} />}
        </div>
      </div>
    </section>
  );
}

function Picture({ plan }: { plan: Explanation }): VNode {
  const { stats } = plan;
  return (
    <>
      {stats && (
        <p role="status">
          {`${counted(stats.results, "item")} in ${duration(plan.elapsed_ms)}, ${counted(stats.documents_read, "document")} read`}
        </p>
      )}
      {plan.steps.map((step) => (
        <Step step={step} total={plan.elapsed_ms} />
      ))}
      <section class="panel" aria-label="Residual">
        <h2>Residual</h2>
        <p class="quiet">
          {plan.steps.length
            ? "What the coordinator evaluates. Each tk:plan marks a step."
            : "No part of this query runs on the shards."}
        </p>
        <Tests notes={plan.notes} />
        <pre>{plan.optimized_query}</pre>
        {plan.rules.length > 0 && <p class="quiet">Rewrites: {plan.rules.join(", ")}</p>}
      </section>
    </>
  );
}

export function PlanView(workspace: Workspace): VNode {
  const [task, [plan, setPlan], [analyze, setAnalyze]] = [useTask(), useState<Explanation>(), useState(true)];
  const submit = (draft: Draft): void => {
    setPlan(undefined);
    task.start(async (signal) => {
      const query = requestOf(workspace.collection, draft);
      setPlan(await call<Explanation>("Explain", { query, analyze }, signal));
    });
  };
  return (
    <>
      <Bench workspace={workspace} task={task} action="Explain" onSubmit={submit}>
        <label>
          <input type="checkbox" checked={analyze} onChange={() => setAnalyze(!analyze)} /> Run it, to measure each step
        </label>
      </Bench>
      {plan && <Picture plan={plan} />}
    </>
  );
}
