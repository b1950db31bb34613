import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';

/** The built command: `npm run bundle` refreshes it. */
export const KNC_VM = fileURLToPath(new URL('../../bin/knc-vm.js', import.meta.url));

export interface CliResult {
  status: number | null;
  stdout: string;
  stderr: string;
}

/** Starts knc-vm with its standard input open. `finished` has the output as Latin-1, one character a byte. */
export function startCli(args: readonly (string | number)[], cwd?: string) {
  const child = spawn(process.execPath, [KNC_VM, ...args.map(String)], { cwd });
  const seen = { stdout: '', stderr: '' };
  child.stdout.setEncoding('latin1').on('data', (text) => (seen.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (seen.stderr += text));
  child.stdin.on('error', () => undefined);
  const finished = new Promise<CliResult>((resolve) =>
    child.on('close', (status) => resolve({ status, ...seen })),
  );

  /** Resolves once the text has appeared, and rejects if the process ends without it. */
  const shown = (text: string, stream: 'stdout' | 'stderr' = 'stdout') =>
    new Promise<void>((resolve, reject) => {
      const look = () => seen[stream].includes(text) && resolve();
      look();
      child[stream].on('data', look);
      void finished.then((result) => reject(new Error(`no '${text}' in ${JSON.stringify(result)}`)));
    });

  return { child, finished, shown };
}

/** Runs knc-vm to its end, with no input. */
export function cli(...args: (string | number)[]): Promise<CliResult> {
  const { child, finished } = startCli(args);
  child.stdin.end();
  return finished;
}
