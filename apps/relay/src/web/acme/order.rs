//! One order, from the account to the certificate. The challenge is TLS-ALPN-01, on the web port.

use std::time::Duration;

use anyhow::{Context, anyhow};
use instant_acme::{
    Account, AuthorizationStatus, ChallengeType, Error, Identifier, NewAccount, NewOrder, Order, OrderStatus,
    RetryPolicy,
};

use super::Acme;

const POLLING: RetryPolicy = RetryPolicy::new().backoff(1.5).timeout(Duration::from_secs(80));

/// The only profile under which Let's Encrypt certifies an IP address.
const PROFILE_FOR_ADDRESSES: &str = "shortlived";

const NO_SUCH_ACCOUNT: &str = "urn:ietf:params:acme:error:accountDoesNotExist";

impl Acme {
    /// A new key and its chain, in PEM.
    pub(super) async fn order(&self) -> anyhow::Result<String> {
        let mut order = self.place().await?;
        let mut authorizations = order.authorizations();
        while let Some(authorization) = authorizations.next().await {
            let mut authorization = authorization?;
            if authorization.status == AuthorizationStatus::Pending {
                let challenge = authorization.challenge(ChallengeType::TlsAlpn01);
                let mut challenge = challenge.context("the authority offers no TLS-ALPN-01 challenge")?;
                self.presented
                    .answer_challenge(&self.host, challenge.key_authorization().digest().as_ref())?;
                challenge.set_ready().await?;
            }
        }
        let status = order.poll_ready(&POLLING).await;
        if !matches!(status, Ok(OrderStatus::Ready)) {
            let cause = why_refused(&mut order).await.or(status.err().map(Into::into));
            let cause = cause.unwrap_or_else(|| anyhow!("it gave no reason"));
            return Err(cause.context("the authority must reach --web on TCP port 443"));
        }
        let key = order.finalize().await?;
        Ok(key + &order.poll_certificate(&POLLING).await?)
    }

    /// Under the account that is kept, unless there is none or the authority has forgotten it.
    async fn place(&self) -> anyhow::Result<Order> {
        let builder = || Account::builder_with_http(Box::new(self.https.clone()));
        if let Some(credentials) = self.store.account(&self.contact) {
            match self.place_under(builder().from_credentials(credentials).await?).await {
                Err(Error::Api(problem)) if problem.r#type.as_deref() == Some(NO_SUCH_ACCOUNT) => {}
                placed => return Ok(placed?),
            }
        }
        let contact = &[self.contact.as_str()];
        let new = NewAccount { contact, terms_of_service_agreed: true, only_return_existing: false };
        let (account, credentials) = builder().create(&new, self.directory.clone(), None).await?;
        self.store.save_account(&self.contact, credentials).context("cannot keep the ACME account")?;
        Ok(self.place_under(account).await?)
    }

    async fn place_under(&self, account: Account) -> Result<Order, Error> {
        let identifiers = [self.identifier()];
        let mut order = NewOrder::new(&identifiers);
        if matches!(identifiers, [Identifier::Ip(_)])
            && account.profiles().any(|profile| profile.name == PROFILE_FOR_ADDRESSES)
        {
            order = order.profile(PROFILE_FOR_ADDRESSES);
        }
        account.new_order(&order).await
    }
}

async fn why_refused(order: &mut Order) -> Option<anyhow::Error> {
    let mut authorizations = order.authorizations();
    let mut authorization = authorizations.next().await?.ok()?;
    let challenges = &authorization.refresh().await.ok()?.challenges;
    challenges.iter().find_map(|challenge| Some(challenge.error.clone()?.into()))
}
