import js from "@eslint/js";
import globals from "globals";

// Patterns start at the repository's root, where `npm run lint` runs ESLint so that it can reach the page.
export default [
  js.configs.recommended,
  { languageOptions: { globals: globals.browser } },
  { files: ["tests/console/**"], languageOptions: { globals: globals.node } },
];
