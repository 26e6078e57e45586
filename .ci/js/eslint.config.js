// Paths are from the project's root, where .ci/check-js runs ESLint.
import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  {
    languageOptions: { globals: globals.browser },
    rules: { eqeqeq: ["error", "smart"], "prefer-const": ["error", { destructuring: "all" }] },
  },
  { files: ["clients/js/example.js"], languageOptions: { globals: globals.node } },
];
