// This thread's instance of the WebAssembly kernel, made on first use.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import type { KernelExports } from "./exports.js";

/** The compiled kernel. Threads that share it also share the work of optimizing it. */
export type KernelModule = object;

// Node's type declarations leave this global to the DOM library.
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => KernelModule;
  Instance: new (module: KernelModule) => { exports: KernelExports };
};

let compiled: KernelModule | undefined;
let instance: KernelExports | undefined;

export function kernelModule(): KernelModule {
  compiled ??= new WebAssembly.Module(
    readFileSync(createRequire(import.meta.url).resolve("#kernel")),
  );
  return compiled;
}

/** Lets a worker thread use the module that the main thread compiled. */
export function adoptKernelModule(module: KernelModule): void {
  compiled = module;
}

export function kernel(): KernelExports {
  instance ??= new WebAssembly.Instance(kernelModule()).exports;
  return instance;
}
