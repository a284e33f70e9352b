// Loaded into the daemon before its own code. SIGUSR2 collects the garbage, and prints what is left.
if (require("node:worker_threads").isMainThread) {
  process.on("SIGUSR2", () => {
    // Buffers are freed some time after the collection that finds them dead, and for certain by the next.
    gc();
    gc();
    const v8 = require("node:v8");
    const compiled = v8.getHeapCodeStatistics();
    const code = compiled.code_and_metadata_size + compiled.bytecode_and_metadata_size;
    const young = v8.getHeapSpaceStatistics().find((space) => space.space_name === "new_space").physical_space_size;
    console.log(`Memory: ${JSON.stringify({ ...process.memoryUsage(), code, young })}`);
  });
}
