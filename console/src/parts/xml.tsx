// XML as a tree that folds. What is folded is not rendered.

import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import { type Content, type Element, isElement, parse } from "../markup";
import { LongText, Some } from "./more";

function StartTag({ element }: { element: Element }): VNode {
  const attribute = ([name, value]: [string, string]): VNode => (
    <span class="attribute">
      {` ${name}=`}
      <span class="string">
        "<LongText text={value} />"
      </span>
    </span>
  );
  return (
    <span class="tag">
      {`<${element.name}`}
      <Some items={element.attributes} show={attribute} />
      {element.children.length ? ">" : "/>"}
    </span>
  );
}

function Branch({ element, levels }: { element: Element; levels: number }): VNode {
  const [isOpen, setOpen] = useState(levels > 0);
  const end = element.children.length > 0 && <span class="tag">{`</${element.name}>`}</span>;
  const [only] = element.children;
  if (only === undefined || (element.children.length === 1 && !isElement(only))) {
    return (
      <div>
        <StartTag element={element} />
        <LongText text={only ?? ""} />
        {end}
      </div>
    );
  }
  return (
    <div>
      <button
        type="button"
        class="fold"
        aria-label={`Fold ${element.name}`}
        aria-expanded={isOpen}
        onClick={() => setOpen(!isOpen)}
      />
      <StartTag element={element} />
      {isOpen ? <Nodes nodes={element.children} levels={levels - 1} /> : <span class="quiet">…</span>}
      {end}
    </div>
  );
}

function Nodes({ nodes, levels }: { nodes: Content[]; levels: number }): VNode {
  const shown = nodes.filter((node) => isElement(node) || node.trim());
  const show = (node: Content): VNode =>
    isElement(node) ? (
      <Branch element={node} levels={shown.length > 50 ? 0 : levels} />
    ) : (
      <div class={node.startsWith("<") ? "quiet" : ""}>
        <LongText text={node.trim()} />
      </div>
    );
  return (
    <div class="nodes">
      <Some items={shown} show={show} />
    </div>
  );
}

/** At first, so many levels are open. */
export function Xml({ text, levels }: { text: string; levels: number }): VNode {
  return (
    <div class="xml">
      <Nodes nodes={useMemo(() => parse(text), [text])} levels={levels} />
    </div>
  );
}
