// Tells jco's bundler what the host provides, and that the engine is a current one.
export default {
  external: [/^rayorch:/],
  transform: { target: "esnext" },
  // Code that imports the npm package must share the one copy that is joined to the host.
  resolve: {
    alias: { "rayorch-sdk": decodeURIComponent(new URL("index.ts", import.meta.url).pathname) },
  },
};
