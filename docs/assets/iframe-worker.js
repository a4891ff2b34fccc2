// Browsers refuse a Worker on a page that is opened from a file. The theme's search then asks for
// this class, which runs the same script in a hidden frame.
window.IFrameWorker = class extends EventTarget {
  constructor(url) {
    super();
    const frame = Object.assign(document.createElement("iframe"), { hidden: true });
    document.body.append(frame);
    this.scope = frame.contentWindow;
    this.scope.postMessage = (data) => this.dispatchEvent(new MessageEvent("message", { data }));
    this.scope.importScripts = () => Promise.resolve();
    const script = Object.assign(frame.contentDocument.createElement("script"), { src: url });
    this.ready = new Promise((resolve) => (script.onload = resolve));
    frame.contentDocument.head.append(script);
  }

  postMessage(data) {
    this.ready.then(() => this.scope.dispatchEvent(new MessageEvent("message", { data })));
  }
};
if (location.protocol === "file:") window.Worker = window.IFrameWorker;
