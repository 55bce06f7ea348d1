// The lines of `name = value` that bind a query's external variables.

import { ApiError } from "./api";
import { isNumeral, shortened } from "./format";
import type { QueryRequest } from "./messages";

interface Binding {
  name: string;
  text: string;
  isQuoted: boolean;
}

const BINDING = /^\$?((?:Q\{[^}]*\})?[^\s={}]+)\s*=\s*([^]*)$/;
const QUOTED = /^(["'])([^]*)\1$/;
const COMMENT = /\(:[^]*?:\)/g;
const UNTYPED_DECLARATION = /\bvariable\s*\$\s*(\S+)\s+external\b/g;

function bindingOf(line: string): Binding | undefined {
  const [, name, value = ""] = BINDING.exec(line.trim()) ?? [];
  const quoted = QUOTED.exec(value)?.[2];
  return name === undefined ? undefined : { name, text: quoted ?? value, isQuoted: quoted !== undefined };
}

/** A name on several lines is bound to a sequence. Throws if a line is no binding. */
export function variablesOf(lines: string): QueryRequest["variables"] {
  const variables = new Map<string, { text: string }[]>();
  for (const [index, line] of lines.split("\n").entries()) {
    if (!line.trim()) continue;
    const binding = bindingOf(line);
    if (!binding) {
      const message = `Line ${index + 1} of Variables is not of the form name = value: ${shortened(line.trim(), 80)}`;
      throw new ApiError("INVALID_ARGUMENT", message);
    }
    variables.set(binding.name, [...(variables.get(binding.name) ?? []), { text: binding.text }]);
  }
  return [...variables].map(([name, values]) => ({ name, values }));
}

function likelyType(text: string): string | undefined {
  if (isNumeral(text)) return "xs:double";
  if (/^\d{4}-\d\d-\d\dT\d\d:/.test(text)) return "xs:dateTime";
  return /^\d{4}-\d\d-\d\d(Z|[+-]\d\d:\d\d)?$/.test(text) ? "xs:date" : undefined;
}

function localName(name: string): string {
  return name.replace(/^.*[:}]/, "");
}

/** An untyped variable and a stored node compare as strings, by which "10" is less than "9". */
export function typeHints(query: string, lines: string): string[] {
  const bindings = lines.split("\n").flatMap((line) => bindingOf(line) ?? []);
  return [...query.replace(COMMENT, " ").matchAll(UNTYPED_DECLARATION)].flatMap(([, name = ""]) => {
    const own = bindings.filter((binding) => localName(binding.name) === localName(name));
    const [type, ...others] = own.map(({ text, isQuoted }) => (isQuoted ? undefined : likelyType(text)));
    if (!type || others.some((other) => other !== type)) return [];
    const declaration = `declare variable $${name} as ${type}${others.length ? "*" : ""} external;`;
    return `$${name} has no declared type, so it is compared with stored values as text. If that is meant, put its value in quotes. Otherwise write: ${declaration}`;
  });
}
