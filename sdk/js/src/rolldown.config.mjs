// Tells jco's bundler what the host provides, and that the engine is a current one.
export default { external: [/^rayorch:/], transform: { target: "esnext" } };
