// valetkey as a network of x402. It needs the package @x402/core.

export { buyer, type BuyerOptions } from "./buyer.js";
export { seller, type OfferOptions, type Seller, type SellerOptions } from "./seller.js";
