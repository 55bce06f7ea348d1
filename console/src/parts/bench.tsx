// The query with its variables and its buttons, as the views Query and Plan both have it.

import type { ComponentChildren, VNode } from "preact";
import type { Draft } from "../draft";
import type { Task } from "../hooks";
import { typeHints } from "../variables";
import type { Workspace } from "../workspace";
import { Editor } from "./editor";
import { Notice } from "./notice";

interface Props {
  workspace: Workspace;
  task: Task;
  action: string;
  onSubmit: (draft: Draft) => void;
  children: ComponentChildren;
}

export function Bench({ workspace: { draft, setDraft, paths }, task, action, onSubmit, children }: Props): VNode {
  return (
    <>
      <Editor
        label="Query"
        language="xquery"
        hint="Write XQuery, such as count(collection()). Ctrl-Space offers completions, Tab takes one, and Ctrl-Enter runs."
        text={draft.text}
        paths={paths}
        error={task.error?.query}
        onChange={(text) => setDraft({ ...draft, text })}
        onSubmit={(text) => onSubmit({ ...draft, text })}
      />
      <div class="row">
        <button type="button" class="main" title="Ctrl-Enter" onClick={() => onSubmit(draft)}>
          {action}
        </button>
        <button type="button" disabled={!task.isBusy} onClick={task.cancel}>
          Cancel
        </button>
        {children}
      </div>
      <details open={draft.variables !== "" || undefined}>
        <summary>Variables</summary>
        <textarea
          aria-label="Variables"
          placeholder="name = value, one a line, for each external variable"
          value={draft.variables}
          onInput={(event) => setDraft({ ...draft, variables: event.currentTarget.value })}
        />
      </details>
      {typeHints(draft.text, draft.variables).map((hint) => (
        <p role="note" class="notice">
          {hint}
        </p>
      ))}
      <Notice error={task.error} />
    </>
  );
}
