// A CodeMirror editor. It lives in a shadow root, where it can have styles under the page's security policy.

import {
  acceptCompletion,
  autocompletion,
  closeBrackets,
  closeCompletion,
  completionKeymap,
} from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { bracketMatching, HighlightStyle, StreamLanguage, syntaxHighlighting } from "@codemirror/language";
import { toml } from "@codemirror/legacy-modes/mode/toml";
import { xQuery } from "@codemirror/legacy-modes/mode/xquery";
import { type Diagnostic, setDiagnostics } from "@codemirror/lint";
import { Annotation } from "@codemirror/state";
import { EditorView, keymap, lineNumbers, placeholder } from "@codemirror/view";
import { tags } from "@lezer/highlight";
import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { complete } from "../completion";
import type { QueryError } from "../messages";
import type { Path } from "../paths";

interface Props {
  label: string;
  language: "xquery" | "toml";
  text: string;
  hint: string;
  paths?: Path[];
  error?: QueryError;
  onChange: (text: string) => void;
  /** For Ctrl-Enter. The text may be newer than the last one rendered. */
  onSubmit: (text: string) => void;
}

/** The list opens by itself while the user types, so Enter must stay a new line. */
const COMPLETION_KEYS = [
  ...completionKeymap.filter(({ key }) => key !== "Enter"),
  { key: "Tab", run: acceptCompletion },
];

/** Marks a change that came through `text`, and so is no edit of the user's. */
const FROM_PROPS = Annotation.define<boolean>();

const COLOURS = HighlightStyle.define([
  { tag: tags.keyword, color: "var(--keyword)" },
  { tag: [tags.string, tags.number], color: "var(--string)" },
  { tag: [tags.tagName, tags.atom, tags.definition(tags.variableName), tags.propertyName], color: "var(--name)" },
  { tag: tags.comment, color: "var(--quiet)", fontStyle: "italic" },
]);

const THEME = EditorView.theme({
  "&": { maxHeight: "45vh" },
  "&.cm-focused": { outline: "none" },
  ".cm-scroller": { fontFamily: "var(--mono)", lineHeight: "1.55" },
  ".cm-content": { minHeight: "8em", caretColor: "var(--text)" },
  ".cm-gutters": { background: "none", color: "var(--quiet)", border: "none" },
  ".cm-placeholder": { color: "var(--quiet)" },
  ".cm-tooltip": { background: "var(--panel)", border: "1px solid var(--line)" },
  ".cm-lintRange.cm-lintRange-error": { backgroundImage: "none", textDecoration: "underline wavy var(--bad)" },
  ".cm-completionDetail": { opacity: "0.7" },
});

function diagnostics(text: string, error?: QueryError): Diagnostic[] {
  if (!error?.span) return [];
  const bytes = new TextEncoder().encode(text);
  const place = (offset: number): number =>
    Math.min(text.length, new TextDecoder().decode(bytes.slice(0, offset)).length);
  return [{ from: place(error.span.start), to: place(error.span.end), severity: "error", message: error.message }];
}

export function Editor(props: Props): VNode {
  const [host, view, latest] = [useRef<HTMLDivElement>(null), useRef<EditorView>(), useRef(props)];
  latest.current = props;
  useLayoutEffect(() => {
    const submit = (own: EditorView): boolean => {
      closeCompletion(own);
      latest.current.onSubmit(own.state.doc.toString());
      return true;
    };
    const extensions = [
      keymap.of([
        { key: "Mod-Enter", run: submit },
        { key: "Ctrl-Enter", run: submit },
        ...COMPLETION_KEYS,
        ...defaultKeymap,
        ...historyKeymap,
      ]),
      [history(), lineNumbers(), bracketMatching(), closeBrackets(), placeholder(props.hint), EditorView.lineWrapping],
      [StreamLanguage.define(props.language === "toml" ? toml : xQuery), syntaxHighlighting(COLOURS), THEME],
      props.language === "xquery"
        ? autocompletion({
            icons: false,
            defaultKeymap: false,
            override: [(context) => complete(context, latest.current.paths ?? [])],
          })
        : [],
      EditorView.contentAttributes.of({ "aria-label": props.label }),
      EditorView.updateListener.of(({ transactions, state }) => {
        const isEdit = transactions.some((own) => own.docChanged && !own.annotation(FROM_PROPS));
        if (isEdit) latest.current.onChange(state.doc.toString());
      }),
    ];
    view.current = new EditorView({
      doc: props.text,
      extensions,
      parent: host.current?.attachShadow({ mode: "open" }),
    });
    return () => view.current?.destroy();
  }, []);
  useLayoutEffect(() => {
    const shown = view.current?.state.doc;
    if (shown?.toString() !== props.text)
      view.current?.dispatch({
        changes: { from: 0, to: shown?.length, insert: props.text },
        annotations: FROM_PROPS.of(true),
      });
  }, [props.text]);
  useLayoutEffect(() => {
    const state = view.current?.state;
    if (state) view.current?.dispatch(setDiagnostics(state, diagnostics(state.doc.toString(), props.error)));
  }, [props.error]);
  return <div class="editor" ref={host} />;
}
