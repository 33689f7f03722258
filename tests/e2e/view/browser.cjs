// Drives one page in headless Chromium: a JSON command on each line of stdin, an answer on stdout.
const { createInterface } = require("node:readline");
const { chromium } = require("playwright-core");

async function main(executablePath, url) {
  const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
  const page = await browser.newPage();
  const [problems, requests] = [[], []];
  page.on("pageerror", (error) => problems.push(error.stack));
  page.on("console", (message) => message.type() === "error" && problems.push(message.text()));
  page.on("dialog", (dialog) => dialog.dismiss().then(() => problems.push("a dialog opened")));
  page.on("request", (request) => requests.push(request.url()));
  await page.goto(url);

  const commands = {
    texts: (selector) => page.locator(selector).filter({ visible: true }).allTextContents(),
    fill: (selector, text) => page.fill(selector, text),
    click: (selector) => page.click(selector),
    hover: (selector) => page.hover(selector),
    problems: () => problems,
    requests: () => requests,
  };
  for await (const line of createInterface({ input: process.stdin })) {
    const [name, ...operands] = JSON.parse(line);
    console.log(JSON.stringify((await commands[name](...operands)) ?? []));
  }
  await browser.close();
}

main(...process.argv.slice(2));
