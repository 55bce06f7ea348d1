import js from "@eslint/js";
import typescript from "typescript-eslint";

const globals = [
  "AbortController",
  "Buffer",
  "URL",
  "console",
  "document",
  "fetch",
  "getComputedStyle",
  "process",
  "setTimeout",
  "window",
];

export default [
  { ignores: ["dist"] },
  js.configs.recommended,
  ...typescript.configs.recommended,
  { files: ["**/*.js"], languageOptions: { globals: Object.fromEntries(globals.map((name) => [name, "readonly"])) } },
  {
    files: ["src/**"],
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "no-restricted-syntax": [
        "error",
        { selector: "JSXAttribute[name.name=/innerHTML/i]", message: "Stored text must stay text." },
      ],
    },
  },
];
