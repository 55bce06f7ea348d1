// What the data looks like: its paths, and the values of one.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { distributionOf, type Group } from "../distribution";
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

function Details({ workspace: { collection, run }, path }: { workspace: Workspace; path: Path }): VNode {
  const { value, error, isBusy } = useFetched(
    async (signal) => (isLeaf(path) ? distributionOf(collection, path, signal) : undefined),
    [path],
  );
  const select = (test?: string): void => {
    const writer = new QueryWriter();
    const [holder, own] = path.parent ? [writer.path(path.parent), writer.path(path, path.parent)] : [];
    const plain = test?.startsWith(". = ") ? own + test.slice(1) : `${own}[${test}]`;
    const nodes = !test ? writer.path(path) : holder ? `${holder}[${plain}]` : `${writer.path(path)}[${test}]`;
    run(writer.query(`subsequence(${nodes}, 1, 100)`));
  };
  const chart = (label: string, groups: Group[]): VNode => (
    <>
      <h3>{label}</h3>
      <Chart label={label} bars={groups.map((group) => ({ ...group, onChoose: () => select(group.test) }))} />
    </>
  );
  return (
    <section class="panel" aria-label="Values" ref={useRevealed(path)} aria-busy={isBusy}>
      <div class="row">
        <h2 class="wide">{labelOf(path)}</h2>
        <button type="button" onClick={() => select()}>
          Query these
        </button>
      </div>
      <p class="quiet">
        {counted(path.nodes, path.attribute ? "attribute" : "element")}
        {path.namespace && ` in ${path.namespace}`}.{" "}
        {isLeaf(path) ? "Choose a bar to query its nodes." : "Choose a path below it to see values."}
      </p>
      <Notice error={error} />
      {!isBusy && value?.histogram && chart("Histogram", value.histogram)}
      {!isBusy && value && chart("Commonest values", value.commonest)}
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
      {chosen ? <Details workspace={workspace} path={chosen} /> : <p class="quiet">Choose a path to see its values.</p>}
    </div>
  );
}
