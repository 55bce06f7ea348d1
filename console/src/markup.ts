// Reading the XML that the server writes, which is well-formed and has no CDATA section or DOCTYPE.
//
// The browser's parser is closed to this page by its security policy.

export interface Element {
  name: string;
  /** As written. */
  attributes: [string, string][];
  children: Content[];
}

/** Text, a comment or a processing instruction stays as written. */
export type Content = Element | string;

const TOKEN = /<!--[^]*?-->|<\?[^]*?\?>|<(\/?)([^\s/>]+)((?:[^">]|"[^"]*")*)>|[^<]+/g;
const ENTITIES: Record<string, string> = { lt: "<", gt: ">", amp: "&", quot: '"', apos: "'" };

export function parse(xml: string): Content[] {
  const top: Content[] = [];
  const open = [top];
  for (const [written, slash, name, rest = ""] of xml.matchAll(TOKEN)) {
    const siblings = open.at(-1) ?? top;
    if (name === undefined) {
      siblings.push(written);
    } else if (slash) {
      open.pop();
    } else {
      const pairs = [...rest.matchAll(/([^\s=]+)="([^"]*)"/g)];
      const element: Element = {
        name,
        attributes: pairs.map(([, key = "", value = ""]) => [key, value]),
        children: [],
      };
      siblings.push(element);
      if (!rest.endsWith("/")) open.push(element.children);
    }
  }
  return top;
}

export function isElement(content: Content): content is Element {
  return typeof content !== "string";
}

export function unescaped(text: string): string {
  return text.replace(/&(#x)?(\w+);/g, (_, isCode, name: string) =>
    isCode ? String.fromCodePoint(parseInt(name, 16)) : (ENTITIES[name] ?? ""),
  );
}

/** A word runs on across markup, as in `fire<b>wall</b>`. A space parts two numbers, and two adjacent elements. */
export function textOf(element: Element): string {
  const waiting: Content[] = [element];
  const pieces: string[] = [];
  for (let next; (next = waiting.pop()) !== undefined;) {
    if (isElement(next)) {
      const children = next.children.filter((child) => isElement(child) || !child.startsWith("<"));
      for (const [index, child] of [...children.entries()].reverse()) {
        waiting.push(child);
        if (isElement(child) && isElement(children[index - 1] ?? "")) waiting.push(" ");
      }
    } else {
      const text = unescaped(next);
      if (/\d$/.test(pieces.at(-1) ?? "") && /^\.?\d/.test(text)) pieces.push(" ");
      pieces.push(text);
    }
  }
  return pieces.join("");
}
