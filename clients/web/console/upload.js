import { api } from "../lib/api.js";

const HEADER = /\.(vhdr|set)$/i;

/** Uploads one recording: a single file, or a BrainVision or EEGLAB header with the files that belong to it. */
export async function uploadRecording(fileList, personId) {
  const files = [...fileList];
  const headers = files.filter((file) => HEADER.test(file.name));
  if (files.length !== 1 && headers.length !== 1) {
    throw new Error("Choose one recording: a single file, or a .vhdr or .set together with its other files.");
  }
  const main = headers[0] ?? files[0];
  const send = (file, more) => api.post(`/recordings?${new URLSearchParams({ name: file.name, ...more })}`, file);
  let upload = await send(main, personId && { person_id: personId });
  for (const file of files) if (file !== main) upload = await send(file, { beside: upload.id });
  return upload;
}
