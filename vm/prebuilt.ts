/** Only the bundle of the command line has this, from bin/load.js. */
declare const readPrebuilt:
  ((name: string, make: () => Uint8Array) => Uint8Array<ArrayBuffer> | undefined) | undefined;

/** What `make` gives, perhaps as it was kept when the package was built. So `name` must say all that it depends on. */
export const prebuilt = (name: string, make: () => Uint8Array<ArrayBuffer>): Uint8Array<ArrayBuffer> =>
  (typeof readPrebuilt === 'function' && readPrebuilt(name, make)) || make();
