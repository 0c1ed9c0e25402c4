// Enlarging a picture, and opening every section for print.
"use strict";

const enlarged = document.querySelector("dialog");
enlarged.onclick = () => enlarged.close();
for (const figure of document.querySelectorAll("figure")) {
  figure.onclick = () => {
    const close = Object.assign(document.createElement("button"), { textContent: "Close" });
    enlarged.replaceChildren(close, ...[...figure.children].map((part) => part.cloneNode(true)));
    enlarged.showModal();
  };
  figure.onkeydown = (event) => {
    if (!["Enter", " "].includes(event.key)) return;
    event.preventDefault();
    figure.click();
  };
}

let openedForPrint = [];
addEventListener("beforeprint", () => {
  openedForPrint = [...document.querySelectorAll("details:not([open], .linked)")];
  openedForPrint.forEach((section) => (section.open = true));
});
addEventListener("afterprint", () => openedForPrint.forEach((section) => (section.open = false)));
