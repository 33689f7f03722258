// Tells jco's bundler to leave the host's imports unresolved, and not to rewrite modern syntax.
export default {
  external: [/^rayorch:/],
  transform: { target: "esnext" },
  // Resolve the npm package to this copy of the SDK, the only one that is connected to the host.
  resolve: {
    alias: { "rayorch-sdk": decodeURIComponent(new URL("index.ts", import.meta.url).pathname) },
  },
};
