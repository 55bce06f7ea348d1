// What the data looks like: its paths, and the values of one.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type Distribution, distributionOf, type Group, totalOf } from "../distribution";
import { counted, figure } from "../format";
import { useFetched, useRevealed } from "../hooks";
import { Chart } from "../parts/chart";
import { Some } from "../parts/more";
import { Notice } from "../parts/notice";
import { isLeaf, labelOf, nameOf, type Path, QueryWriter } from "../paths";
import type { Workspace } from "../workspace";

interface Choice {
  chosen?: Path;
  onChoose: (path: Path) => void;
}

function Branch({ path, ...choice }: { path: Path } & Choice): VNode {
  const [isOpen, setOpen] = useState(path.depth < 2 || (path.depth < 3 && path.nodes === 1));
  const name = nameOf(path);
  return (
    <li>
      {path.children.length > 0 && (
        <button
          type="button"
          class="fold"
          aria-label={`Fold ${name}`}
          aria-expanded={isOpen}
          onClick={() => setOpen(!isOpen)}
        />
      )}
      <button
        type="button"
        class="path"
        title={path.namespace}
        aria-pressed={choice.chosen === path}
        onClick={() => choice.onChoose(path)}
      >
        <span class={path.attribute ? "attribute" : "tag"}>{name}</span>
        <span class="figure">{figure(path.nodes)}</span>
      </button>
      {isOpen && <Tree paths={path.children} {...choice} />}
    </li>
  );
}

function Tree({ paths, ...choice }: { paths: Path[] } & Choice): VNode {
  return (
    <ul class="tree">
      <Some
        items={paths}
        show={(path) => <Branch key={`${nameOf(path)} ${path.namespace}`} path={path} {...choice} />}
      />
    </ul>
  );
}

/** A parent says more than a bare value, but stands in for its node only if it has no second one. */
function holderOf(path: Path, { isRepeated }: Distribution): Path | undefined {
  return isRepeated ? undefined : path.parent;
}

/** It gives one item for each node that passes the test. */
function queryOf(path: Path, test?: string, holder?: Path): string {
  const writer = new QueryWriter();
  const nodes = writer.path(path, holder) + (test ? `[${test}]` : "");
  return writer.query(holder ? `${writer.path(holder)}[${nodes}]` : nodes);
}

interface ChartsProps {
  distribution: Distribution;
  onChoose: (group: Group) => void;
}

function Charts({ distribution: { nodes, commonest, histogram }, onChoose }: ChartsProps): VNode {
  const chart = (label: string, groups: Group[]): VNode => (
    <>
      <h3>{label}</h3>
      <Chart label={label} bars={groups.map((group) => ({ ...group, onChoose: () => onChoose(group) }))} />
    </>
  );
  const leftOut = (group: Group, charted: number): VNode => (
    <p class="notice">
      {`The histogram has only the ${group.label}: it leaves out ${figure(group.count)} of ${counted(charted + group.count, "value")}. `}
      <button type="button" class="link" onClick={() => onChoose(group)}>
        Query those
      </button>
    </p>
  );
  const rarer = nodes - totalOf(commonest);
  return (
    <>
      {histogram && chart("Histogram", histogram.buckets)}
      {histogram && histogram.leftOut.count > 0 && leftOut(histogram.leftOut, totalOf(histogram.buckets))}
      {chart("Commonest values", commonest)}
      {rarer > 0 && <p class="quiet">{`Other values: ${figure(rarer)} of ${figure(nodes)}.`}</p>}
    </>
  );
}

function Details({ workspace: { collection, run }, path }: { workspace: Workspace; path: Path }): VNode {
  const { value, error, isBusy } = useFetched(
    async (signal) => (isLeaf(path) ? distributionOf(collection, path, signal) : undefined),
    [path],
  );
  const holder = value && holderOf(path, value);
  const advice = `Choose a bar to query its ${holder ? `<${nameOf(holder)}> elements` : "nodes"}.`;
  return (
    <section class="panel" aria-label="Values" ref={useRevealed(path)} aria-busy={isBusy}>
      <div class="row">
        <h2 class="wide">{labelOf(path)}</h2>
        <button type="button" onClick={() => run(queryOf(path))}>
          Query these
        </button>
      </div>
      <p class="quiet">
        {counted(value?.nodes ?? path.nodes, path.attribute ? "attribute" : "element")}
        {path.namespace && ` in ${path.namespace}`}.{" "}
        {isLeaf(path) ? value && advice : "Choose a path below it to see values."}
      </p>
      <Notice error={error} />
      {value && <Charts distribution={value} onChoose={({ test }) => run(queryOf(path, test, holder))} />}
    </section>
  );
}

export function ExploreView(workspace: Workspace): VNode {
  const [picked, onChoose] = useState<Path>();
  const chosen = workspace.paths.find((path) => path === picked);
  const roots = workspace.paths.filter((path) => path.depth === 1);
  return (
    <div class="columns">
      <section class="panel" aria-label="Paths">
        <h2>Paths</h2>
        <Tree paths={roots} chosen={chosen} onChoose={onChoose} />
      </section>
      {chosen ? (
        <Details key={workspace.paths.indexOf(chosen)} workspace={workspace} path={chosen} />
      ) : (
        <p class="quiet">Choose a path to see its values.</p>
      )}
    </div>
  );
}
